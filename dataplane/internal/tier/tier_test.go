package tier

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
)

func start(t *testing.T, dir string) (tier *Tier, stop func()) {
	tier = New(dir, MinSize, disktest.Log(t), metric.NewSet())
	tier.load(t.Context())
	t.Cleanup(tier.close)
	return tier, tier.close
}

func block(n int) queuedBlock {
	buf := buffer.Get(256 << 10)
	copy(buf.Bytes, bytes.Repeat([]byte{byte(n)}, len(buf.Bytes)))
	return queuedBlock{cache.Covering(id.Object{Serial: uint64(n)}, 0, len(buf.Bytes)), cache.Fetched{Buffer: buf, Cost: 1}}
}

func write(t *testing.T, tier *Tier, from, to int) {
	for n := from; n < to; n++ {
		if err := tier.write(block(n)); err != nil {
			t.Fatal(err)
		}
	}
}

func hits(t *testing.T, tier *Tier, from, to int) (count int) {
	for n := from; n < to; n++ {
		want := block(n)
		if got := tier.Get(want.key); got.Buffer != nil {
			count++
			if !bytes.Equal(got.Bytes, want.Bytes) {
				t.Fatalf("block %d is wrong", n)
			}
		}
	}
	return count
}

func TestItIsWarmAfterARestartAndDamageCostsOnlyHits(t *testing.T) {
	dir := t.TempDir() + "/cache"
	tier, stop := start(t, dir)
	write(t, tier, 0, 20)
	stop()
	tier, stop = start(t, dir)
	if hits(t, tier, 0, 20) != 20 {
		t.Error("it is cold")
	}
	stop()
	files, _ := filepath.Glob(dir + "/*")
	for i, at := range []int{10, 1000} { // a header, and data
		data, _ := os.ReadFile(files[i])
		data[at]++
		if err := errors.Join(os.WriteFile(files[i], data, 0o600), os.Truncate(files[2], 300<<10)); err != nil {
			t.Fatal(err)
		}
	}
	tier, _ = start(t, dir)
	if hits(t, tier, 0, 20) != 20-5-1-4 {
		t.Errorf("%d hits", hits(t, tier, 0, 20))
	}
	_ = os.RemoveAll(dir)
	write(t, tier, 20, 30)
	if hits(t, tier, 20, 30) != 10 {
		t.Error("it did not outlive its directory")
	}
}

func TestItKeepsToItsSizeAndKeepsWhatIsUsed(t *testing.T) {
	dir := t.TempDir()
	tier, _ := start(t, dir)
	for n := 0; n < 600; n += 10 {
		write(t, tier, n, n+10)
		if hits(t, tier, 0, 5) != 5 {
			t.Fatalf("the hot blocks left after %d others", n)
		}
	}
	if files, _ := os.ReadDir(dir); len(files)*5*(256<<10) > MinSize || tier.used() > MinSize {
		t.Errorf("%d files count for %d bytes", len(files), tier.used())
	}
}

func FuzzHeader(f *testing.F) {
	f.Add(header{key: block(1).key, length: 1}.encode())
	f.Fuzz(func(t *testing.T, raw []byte) {
		if h, sound := readHeader(bytes.NewReader(raw), 0); sound && (h.length > cache.MaxBlock || !bytes.HasPrefix(raw, h.encode())) {
			t.Errorf("took %+v", h)
		}
	})
}

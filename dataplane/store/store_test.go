package store

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

// A disk of this size has the smallest segments.
const diskSize = 256 << 20

type harness struct {
	*testing.T
	*Store
	fs   *disktest.FS
	stop func()
}

func start(t *testing.T, fs *disktest.FS) *harness {
	h := startOn(t, fs.Disk(t))
	h.fs = fs
	return h
}

func startOn(t *testing.T, d *disk.Disk) *harness {
	s, err := Open(d, disktest.Log(t))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- s.Run(ctx) }()
	h := &harness{T: t, Store: s, stop: sync.OnceFunc(func() {
		cancel()
		if errors.Join(<-stopped, s.Close()) != nil {
			t.Error("the store did not stop cleanly")
		}
	})}
	t.Cleanup(h.stop)
	return h
}

// named returns the name of a test object, which says its size and seeds its data.
func named(serial, size int) id.Object {
	return id.Object{Inode: id.Inode(size), Serial: uint64(serial)}
}

func content(name id.Object) []byte {
	data := make([]byte, name.Inode)
	_, _ = rand.NewChaCha8([32]byte(name.Append(nil))).Read(data)
	return data
}

func sealed(name id.Object) object.Sealed {
	o, _ := object.Seal(name, [][]byte{content(name)})
	return o
}

func (h *harness) put(name id.Object) error { return h.Put(h.Context(), sealed(name)) }

func (h *harness) putMany(count, size int) (names []id.Object) {
	h.Helper()
	for serial := range count {
		names = append(names, named(serial, size))
		h.check(h.put(names[serial]))
	}
	return names
}

func (h *harness) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *harness) read(name id.Object, offset, length int) error {
	p, want := make([]byte, length), content(name)
	n, err := h.Read(h.Context(), name, offset, p)
	if err == nil && !bytes.Equal(p[:n], want[min(offset, len(want)):min(offset+length, len(want))]) {
		h.Errorf("object %v has wrong bytes at %d+%d", name, offset, length)
	}
	return err
}

func (h *harness) verify(names ...id.Object) {
	h.Helper()
	for _, name := range names {
		h.check(h.read(name, 0, int(name.Inode)))
	}
}

// flip damages the byte at an offset from the start of an object's record.
func (h *harness) flip(name id.Object, offset int) {
	at, _, err := h.index.find(name)
	h.check(err)
	h.fs.Flip(h.T, h.segments.path(at.Segment), at.Offset+int64(offset))
}

func TestAnyRangeReadsBack(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	edges := []int{1, object.PieceSize - 1, object.PieceSize, object.PieceSize + 1, 3*object.PieceSize + 7}
	for _, size := range append(edges, object.MaxSize) {
		name := h.putMany(1, size)[0]
		for _, offset := range append(edges, 0) {
			for _, length := range edges {
				h.check(h.read(name, offset, length))
			}
		}
	}
}

func TestSmallObjectsArePacked(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	h.putMany(200, 5000)
	if files, used := len(h.fs.Files(segmentSuffix)), h.fs.Used(segmentSuffix); files != 1 || used > 200*5050 {
		t.Errorf("200 objects of 5000 bytes take %d bytes in %d files", used, files)
	}
}

func TestPutsThatWaitShareOneSync(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	var syncs atomic.Int32
	release := make(chan struct{})
	h.fs.OnSync(segmentSuffix, func(string) error {
		syncs.Add(1)
		<-release
		return nil
	})
	last := h.appender.append(sealed(named(0, 100)), nil)
	disktest.Await(t, "the first put syncs", func() bool { return syncs.Load() == 1 })
	for serial := 1; serial <= 20; serial++ {
		last = h.appender.append(sealed(named(serial, 100)), nil)
	}
	close(release)
	h.check(last.wait())
	if syncs.Load() != 2 {
		t.Errorf("21 puts took %d syncs", syncs.Load())
	}
}

func TestNoFlippedByteIsEverReturned(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	const size = 2*object.PieceSize + 100
	name := h.putMany(1, size)[0]
	table := object.TableSize(size)
	for offset, piece := range map[int]int{0: 0, table - 1: 2, table: 0, table + object.PieceSize: 1, table + size - 1: 2} {
		h.flip(name, recordHeaderSize+offset)
		for other := range 3 {
			if err := h.read(name, other*object.PieceSize+5, 10); errors.Is(err, object.ErrCorrupt) != (other == piece) {
				t.Errorf("with byte %d flipped, piece %d gives %v", offset, other, err)
			}
		}
		h.flip(name, recordHeaderSize+offset)
	}
}

func TestAFailedSyncIsNeverRetried(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	before := h.putMany(3, 100)
	var broken string
	h.fs.OnSync(segmentSuffix, func(path string) error {
		switch broken {
		case path:
			t.Error("the segment was synced again")
		case "":
			broken = path
			return syscall.EIO
		}
		return nil
	})
	lost, after := named(10, 100), named(11, 100)
	if err := h.put(lost); !errors.Is(err, syscall.EIO) || !errors.Is(h.read(lost, 0, 1), object.ErrNotFound) {
		t.Errorf("the put returned %v", err)
	}
	h.check(h.put(after))
	start(t, h.fs.PowerCut(0, 0)).verify(append(before, after)...)
}

func TestAWriteThatMeetsAFullDiskSaysSo(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	before := h.putMany(3, 100)
	h.fs.OnWrite(segmentSuffix, func(string) error { return syscall.ENOSPC })
	for range 3 {
		if err := h.put(named(10, 100)); !errors.Is(err, object.ErrNoSpace) {
			t.Errorf("got %v", err)
		}
	}
	h.fs.Heal()
	h.verify(append(before, h.putMany(1, 200)...)...)
	start(t, h.fs.PowerCut(0, 0)).verify(before...)
}

func TestCompactionFreesAFullDisk(t *testing.T) {
	h := start(t, disktest.New(64<<20))
	var keep, drop []id.Object
	for serial := 0; ; serial++ {
		name := named(serial, 200<<10)
		err := h.put(name)
		if errors.Is(err, object.ErrNoSpace) {
			break
		}
		h.check(err)
		if serial%8 == 0 { // Too few for a segment to be compacted if there were room.
			drop = append(drop, name)
		} else {
			keep = append(keep, name)
		}
	}
	h.check(h.Delete(t.Context(), drop))
	disktest.Await(t, "the space returns", func() bool {
		h.verify(keep[rand.IntN(len(keep))])
		return h.Usage().Free > uint64(len(drop))*160<<10
	})
	h.verify(keep...)
	h.check(h.Delete(t.Context(), keep))
	disktest.Await(t, "the segments are gone", func() bool { return h.fs.Used(segmentSuffix) < minOpenWaste })
}

func TestCompactionKeepsADamagedObjectDamaged(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	names := h.putMany(30, 100<<10)
	h.flip(names[0], 1000)
	h.check(h.Delete(t.Context(), names[2:]))
	disktest.Await(t, "the segment is compacted", func() bool { return h.fs.Used(segmentSuffix) < 300<<10 })
	h.verify(names[1])
	h.check(h.read(names[0], object.PieceSize, 100))
	if !errors.Is(h.read(names[0], 0, 100), object.ErrCorrupt) {
		t.Error("the damage is hidden")
	}
}

func TestCompactionKeepsTheOriginalIfItsCopyIsBad(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	names := h.putMany(3, 100<<10)
	h.fs.OnSync(segmentSuffix, func(path string) error {
		h.fs.Flip(t, path, 1000)
		return nil
	})
	if h.compact(t.Context(), 1) == nil {
		t.Error("the segment was dropped")
	}
	h.verify(names...)
}

func TestTheIndexIsRebuiltPastDamage(t *testing.T) {
	h := start(t, disktest.New(diskSize))
	names := h.putMany(50, 200<<10)
	h.flip(names[3], 10)
	h.stop()
	h.check(h.fs.RemoveAll("/data/index"))
	start(t, h.fs).verify(slices.Delete(names, 3, 4)...)
}

func TestPowerCutsDuringPutsAndCompactionLoseNothing(t *testing.T) {
	fs, random := disktest.New(diskSize), rand.New(rand.NewPCG(3, 4))
	durable := map[id.Object]bool{}
	for round := range 12 {
		h := start(t, fs)
		h.verify(slices.Collect(maps.Keys(durable))...)
		var mu sync.Mutex
		var group sync.WaitGroup
		var cut *disktest.FS
		var syncs atomic.Int64
		cutAt := 10 + random.Int64N(60)
		h.fs.OnSync("", func(string) error {
			if syncs.Add(1) == cutAt {
				mu.Lock()
				defer mu.Unlock()
				cut = fs.PowerCut([]int{0, 50, 90}[round%3], uint64(round))
			}
			return nil
		})
		// note records a change unless the power is off, and reports whether it is on.
		note := func(change func()) bool {
			mu.Lock()
			defer mu.Unlock()
			if cut == nil {
				change()
			}
			return cut == nil
		}
		for worker := range 3 {
			group.Go(func() {
				for i, on := 0, true; on; i++ {
					name := named(round<<20|worker<<16|i, 1+i*7919%100_000)
					if err := h.put(name); err != nil {
						t.Error(err)
					}
					on = note(func() { durable[name] = true })
					if i%3 != 0 && note(func() { delete(durable, name) }) {
						_ = h.Delete(t.Context(), []id.Object{name})
					}
					if worker == 0 && i%4 == 3 {
						_ = h.compact(t.Context(), slices.Min(slices.Collect(maps.Keys(h.index.segments()))))
					}
				}
			})
		}
		group.Wait()
		h.stop()
		fs = cut
	}
	start(t, fs).verify(slices.Collect(maps.Keys(durable))...)
}

func FuzzScanSegment(f *testing.F) {
	segment := segmentHeader(7)
	for serial := range 3 {
		o := sealed(named(serial, 20))
		segment = slices.Concat(segment, recordHeader(nil, 7, int64(len(segment)), o), o.Bytes)
	}
	f.Add(segment)
	f.Add(slices.Concat(segment[:30], []byte(recordMagic), segment[34:]))
	f.Fuzz(func(t *testing.T, input []byte) {
		next := int64(0)
		_ = scanSegment(bytes.NewReader(input), 0, int64(len(input)), func(o object.Sealed, offset int64) error {
			if offset < next || !bytes.HasPrefix(input[offset+int64(recordHeaderSize):], o.Bytes) {
				t.Fatalf("the record at %d is not what the segment holds", offset)
			}
			next = offset + int64(recordSize(o.Size))
			return nil
		})
	})
}

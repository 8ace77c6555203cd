//go:build soak

// Package soak holds the runs that are too long for CI. Run it with `make soak`.
// Times are logged, and never asserted.
package soak

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// memoryBound is the default sizes and the fixed overhead, as docs/reference/node.md adds them up.
const memoryBound = (3*128 + 32 + 256) << 20

func up(t *testing.T, dir string, args ...string) (*rig.Process, nfs3.Client) {
	cmd := rig.Command(t, append([]string{"up", "--data", dir, "--nfs-port", "0", "--portmap-port", "0"}, args...)...)
	started := time.Now()
	p := rig.Up(t, cmd)
	t.Logf("ready in %v, in %d MiB", time.Since(started).Round(time.Millisecond), p.Memory("VmRSS")>>20)
	return p, rig.Mount(t, "tcp", p.Address(), "/data")
}

func checkPeak(t *testing.T, p *rig.Process, after string, bound int) {
	t.Helper()
	peak := p.Memory("VmHWM")
	t.Logf("peak memory after %s: %d MiB", after, peak>>20)
	if peak > bound {
		t.Errorf("that is over the bound of %d MiB", bound>>20)
	}
}

var fileCount = flag.Int("files", 1_000_000, "how many files to make in one directory")

func TestAHugeDirectory(t *testing.T) {
	files := *fileCount
	dir := t.TempDir()
	p, c := up(t, dir)
	started := time.Now()
	rig.Parallel(t, 64, files, func(i int) error { return c.Create(c.Root, fmt.Sprint("file-", i), 0o644).Err })
	t.Logf("created %.0f files a second", float64(files)/time.Since(started).Seconds())
	checkPeak(t, p, "creating", memoryBound)
	_ = p.End(syscall.SIGKILL)

	p, c = up(t, dir)
	var pages []time.Duration
	listed := -2 // for the dots
	for cookie, eof := uint64(0), false; !eof; {
		started := time.Now()
		page := rig.OK(t, c.ReadDirPlus(c.Root, cookie, 32<<10, 32<<10))
		pages, listed = append(pages, time.Since(started)), listed+len(page.Entries)
		cookie, eof = page.Entries[len(page.Entries)-1].Cookie, page.EOF
	}
	rig.Equal(t, "the number listed", listed, files)
	var medians []time.Duration
	for tenth := range slices.Chunk(pages, len(pages)/10+1) {
		slices.Sort(tenth)
		medians = append(medians, tenth[len(tenth)/2].Round(time.Microsecond))
	}
	t.Logf("median time of a 32 KiB page, in each tenth of %d pages: %v", len(pages), medians)
	checkPeak(t, p, "listing", memoryBound)
}

func TestATenGiBFile(t *testing.T) {
	const blocks = 10 << 10
	p, c := up(t, t.TempDir())
	file, noise := rig.OK(t, c.Create(c.Root, "big", 0o644)).Handle, rig.Noise(1, mib+blocks)
	block := func(i int) []byte { return noise[i:][:mib] }
	rig.Parallel(t, 32, blocks, func(i int) error { return c.Write(file, uint64(i)*mib, block(i), nfs3.Unstable).Err })
	rig.OK(t, c.Commit(file))
	checkPeak(t, p, "writing", memoryBound)
	rig.Parallel(t, 8, blocks, func(i int) error {
		if r := c.Read(file, uint64(i)*mib, mib); r.Err != nil || !bytes.Equal(r.Data, block(i)) {
			return errors.Join(fmt.Errorf("block %d is wrong", i), r.Err)
		}
		return nil
	})
	checkPeak(t, p, "reading", memoryBound)
}

// Package disktest is an in-memory disk for tests. It has a fixed size, can
// fail chosen calls, and can lose power. It is safe for concurrent use.
package disktest

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/nasd-project/nasd/coordination/disk"
)

// FS is the file system of a test disk.
type FS struct {
	vfs.FS
	memory *vfs.MemFS
	size   uint64
	fault  atomic.Pointer[errorfs.InjectorFunc]
}

// New returns an empty disk.
func New(size uint64) *FS { return wrap(vfs.NewCrashableMem(), size) }

func wrap(memory *vfs.MemFS, size uint64) *FS {
	fs := &FS{memory: memory, size: size}
	fs.FS = errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if fault := fs.fault.Load(); fault != nil {
			return (*fault)(op)
		}
		return nil
	}))
	return fs
}

// Disk returns the disk as a node sees it.
func (fs *FS) Disk(t testing.TB) *disk.Disk {
	t.Helper()
	d, err := disk.Open(fs, "/data", Log(t))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// PowerCut returns what the disk would hold if it lost power now: all that was
// synced, and about the given percentage of the blocks that were not.
func (fs *FS) PowerCut(surviving int, seed uint64) *FS {
	return wrap(fs.memory.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: surviving, RNG: rand.New(rand.NewPCG(seed, 0))}), fs.size)
}

// OnSync calls hook before each sync of a file whose name ends in suffix. If
// the hook returns an error, the sync fails with it.
func (fs *FS) OnSync(suffix string, hook func(path string) error) {
	fs.fault.Store(new(errorfs.InjectorFunc(func(op errorfs.Op) error {
		if (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) && strings.HasSuffix(op.Path, suffix) {
			return hook(op.Path)
		}
		return nil
	})))
}

// OnWrite is OnSync for writes.
func (fs *FS) OnWrite(suffix string, hook func(path string) error) {
	fs.fault.Store(new(errorfs.InjectorFunc(func(op errorfs.Op) error {
		if (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt) && strings.HasSuffix(op.Path, suffix) {
			return hook(op.Path)
		}
		return nil
	})))
}

// OnRead is OnSync for reads.
func (fs *FS) OnRead(suffix string, hook func(path string) error) {
	fs.fault.Store(new(errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, suffix) {
			return hook(op.Path)
		}
		return nil
	})))
}

// Slow makes the files whose names end in suffix a device that does so many things at once, and takes a time for each.
func (fs *FS) Slow(suffix string, width int, read, sync time.Duration) {
	busy := make(chan struct{}, width)
	times := map[errorfs.OpKind]time.Duration{errorfs.OpFileReadAt: read, errorfs.OpFileSync: sync, errorfs.OpFileSyncData: sync}
	fs.fault.Store(new(errorfs.InjectorFunc(func(op errorfs.Op) error {
		if times[op.Kind] > 0 && strings.HasSuffix(op.Path, suffix) {
			busy <- struct{}{}
			time.Sleep(times[op.Kind])
			<-busy
		}
		return nil
	})))
}

// Heal removes the hook.
func (fs *FS) Heal() { fs.fault.Store(nil) }

// Files returns the length of each file whose name ends in suffix.
func (fs *FS) Files(suffix string) map[string]int64 {
	found := map[string]int64{}
	var walk func(string)
	walk = func(dir string) {
		names, _ := fs.memory.List(dir)
		for _, name := range names {
			path := fs.PathJoin(dir, name)
			if info, err := fs.memory.Stat(path); err == nil && info.IsDir() {
				walk(path)
			} else if err == nil && strings.HasSuffix(name, suffix) {
				found[path] = info.Size()
			}
		}
	}
	walk("/")
	return found
}

// Used returns the total length of the files whose names end in suffix.
func (fs *FS) Used(suffix string) (total int64) {
	for _, size := range fs.Files(suffix) {
		total += size
	}
	return total
}

// GetDiskUsage implements vfs.FS.
func (fs *FS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	used := min(uint64(fs.Used("")), fs.size)
	return vfs.DiskUsage{TotalBytes: fs.size, UsedBytes: used, AvailBytes: fs.size - used}, nil
}

// Flip inverts one byte of a file, durably.
func (fs *FS) Flip(t testing.TB, path string, offset int64) {
	t.Helper()
	if err := fs.Corrupt(path, offset); err != nil {
		t.Fatal(err)
	}
}

// Corrupt is Flip for a file that may be gone.
func (fs *FS) Corrupt(path string, offset int64) error {
	if _, err := fs.memory.Stat(path); err != nil {
		return err
	}
	f, err := fs.memory.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	b := make([]byte, 1)
	_, readErr := f.ReadAt(b, offset)
	_, writeErr := f.WriteAt([]byte{^b[0]}, offset)
	return errors.Join(readErr, writeErr, f.Sync(), f.Close())
}

// Log returns a logger that writes to the test's output.
func Log(t testing.TB) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

// Await waits for a condition that background work brings about.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		time.Sleep(5 * time.Millisecond)
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

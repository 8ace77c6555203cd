package integration

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// crashWorker changes a few files, one call at a time. After a crash each must
// be as it was last acknowledged, or as the one change in flight would leave it.
type crashWorker struct {
	dir    nfs3.Handle
	random *rand.Rand
	acked  fileSet
	next   fileSet
}

func newCrashWorkers(t *testing.T, c nfs3.Client) []*crashWorker {
	workers := make([]*crashWorker, 4)
	for i := range workers {
		workers[i] = &crashWorker{dir: ok(t, c.Mkdir(c.Root, fmt.Sprint(i), 0o777)).Handle, random: rand.New(rand.NewPCG(uint64(i), 1)), acked: fileSet{}}
	}
	return workers
}

// fileSet holds the contents of each file that exists.
type fileSet map[string][]byte

func (s fileSet) equal(other fileSet) bool { return maps.EqualFunc(s, other, bytes.Equal) }

// change notes the state that it aims for, and then makes the calls.
func (w *crashWorker) change(c nfs3.Client) error {
	name, other := fmt.Sprint(w.random.IntN(4)), fmt.Sprint(w.random.IntN(4))
	w.next = maps.Clone(w.acked)
	data, exists := w.next[name]
	if !exists {
		w.next[name] = nil
		return c.Create(w.dir, name, 0o644).Err
	}
	file, size := c.Lookup(w.dir, name).Handle, 1+w.random.IntN([]int{2000, 100_000, 1 << 20}[w.random.IntN(3)])
	switch w.random.IntN(10) {
	case 0:
		delete(w.next, name)
		return c.Remove(w.dir, name).Err
	case 1:
		delete(w.next, name)
		w.next[other] = data
		return c.Rename(w.dir, name, w.dir, other).Err
	case 2:
		w.next[name] = slices.Concat(data, make([]byte, size))[:size]
		return c.SetAttr(file, nfs3.Set{Size: new(uint64(size))}).Err
	}
	offset, fresh := w.random.IntN(len(data)/2+1), rig.Noise(w.random.Uint64(), size)
	w.next[name] = slices.Concat(data[:offset], fresh, data[min(offset+size, len(data)):])
	if w.random.IntN(2) == 0 {
		return c.Write(file, uint64(offset), fresh, nfs3.FileSync).Err
	}
	return errors.Join(c.Write(file, uint64(offset), fresh, nfs3.Unstable).Err, c.Commit(file).Err)
}

func (w *crashWorker) verify(c nfs3.Client) error {
	found, listing := fileSet{}, c.List(w.dir)
	for _, e := range listing.Entries {
		r := c.ReadAll(c.Lookup(w.dir, e.Name).Handle)
		found[e.Name], listing.Err = r.Data, errors.Join(listing.Err, r.Err)
	}
	if listing.Err != nil || !found.equal(w.acked) && !found.equal(w.next) {
		return errors.Join(errors.New("an acknowledged change was lost"), listing.Err)
	}
	w.acked, w.next = found, found
	return nil
}

func TestPowerCutsLoseNothingThatWasAcknowledged(t *testing.T) {
	n, c := mounted(t)
	workers := newCrashWorkers(t, c)
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 24 {
		// The power goes just as a sync is due, when the most is at stake.
		var syncs atomic.Int64
		var off atomic.Bool
		left, cutAt, disk := make(chan *disktest.FS, 1), 1+random.Int64N(120), n.Disk
		disk.OnSync("", func(string) error {
			if syncs.Add(1) == cutAt {
				off.Store(true)
				left <- disk.PowerCut([]int{0, 30, 80}[round%3], uint64(round))
			}
			return nil
		})
		rig.Parallel(t, len(workers), len(workers), func(i int) error {
			for w := workers[i]; ; w.acked = w.next {
				if err := w.change(c); err != nil || off.Load() {
					return err
				}
			}
		})
		n = n.Restart(<-left)
		c = n.Mount("/data")
		rig.Parallel(t, len(workers), len(workers), func(i int) error { return workers[i].verify(c) })
	}
}

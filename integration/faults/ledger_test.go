//go:build faults

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const (
	filesPerWorker = 10
	smbTransfer    = 64 << 10
)

// document is a file that one client writes, and every byte that it was told is stable.
type document struct {
	place
	name     string
	contents []byte
	// frozen is set once a write has gone unanswered. It could land at any time, so those bytes must stay.
	frozen bool
}

type span struct{ offset, end int }

// ledger is files that are made, changed and deleted as a backup program would, which keeps compaction and rewriting busy.
type ledger struct {
	home   place
	serial atomic.Uint64

	mu      sync.Mutex
	shelves []*[]*document
}

func newLedger(_ *client, home place) workload { return &ledger{home: home} }

func (w *ledger) movable() []place { return []place{w.home} }

func (w *ledger) worker(c *client) func() {
	var shelf []*document
	w.mu.Lock()
	defer w.mu.Unlock()
	w.shelves = append(w.shelves, &shelf)
	return func() {
		kind, i := c.IntN(10), c.IntN(max(len(shelf), 1))
		switch {
		case len(shelf) == 0 || kind < 3 && len(shelf) < filesPerWorker:
			d := &document{name: fmt.Sprint(w.serial.Add(1))}
			d.place, shelf = c.create(w.home, d.name), append(shelf, d)
			d.change(c, span{0, 1 + c.IntN(pick(c.Rand, 4<<10, 20<<10, 100<<10, 100<<10, 300<<10, 1<<20))})
		case kind < 3:
			c.must("remove a file", func(n nfs3.Client) nfs3.Result { return n.Remove(w.home.handle, shelf[i].name) })
			shelf = slices.Delete(shelf, i, i+1)
		case kind < 7 || shelf[i].frozen:
			shelf[i].verify(c, c.anyHead())
		case kind == 7:
			shelf[i].resize(c, c.IntN(2*min(len(shelf[i].contents), 256<<10)+1))
		default:
			spans := make([]span, 1+c.IntN(40))
			for j := range spans {
				offset := c.IntN(len(shelf[i].contents) + 1)
				spans[j] = span{offset, offset + 1 + c.IntN(4<<10)}
			}
			shelf[i].change(c, spans...)
		}
	}
}

func (d *document) resize(c *client, size int) {
	c.must("resize a file", func(n nfs3.Client) nfs3.Result { return n.SetAttr(d.handle, nfs3.Set{Size: new(uint64(size))}) })
	d.contents = append(d.contents, make([]byte, max(size-len(d.contents), 0))...)[:size]
}

// change writes new bytes, through one head after another, until one says that they are stable.
func (d *document) change(c *client, spans ...span) {
	for _, s := range spans {
		d.contents = append(d.contents, make([]byte, max(s.end-len(d.contents), 0))...)
		copy(d.contents[s.offset:], rig.Noise(c.Uint64(), s.end-s.offset))
	}
	for c.ctx.Err() == nil {
		err := pick(c.Rand, d.storeOverNFS, d.storeOverSMB)(c, c.anyHead(), spans)
		if err == nil {
			return
		}
		c.excuse("write "+d.path, err)
		d.frozen = true
	}
}

func pieces(spans []span, size int) (cut []span) {
	for _, s := range spans {
		for ; s.offset < s.end; s.offset += size {
			cut = append(cut, span{s.offset, min(s.offset+size, s.end)})
		}
	}
	return cut
}

var errVerifier = errors.New("the verifier has changed")

func (d *document) storeOverNFS(c *client, head *machine, spans []span) error {
	verifiers := map[uint64]bool{}
	for _, s := range pieces(spans, 512<<10) {
		r := c.try(head, 0, func(n nfs3.Client) nfs3.Result {
			return n.Write(d.handle, uint64(s.offset), d.contents[s.offset:s.end], nfs3.Unstable)
		})
		verifiers[r.Verifier] = true
		if r.Err != nil {
			return r.Err
		}
	}
	r := c.try(head, 0, func(n nfs3.Client) nfs3.Result { return n.Commit(d.handle) })
	verifiers[r.Verifier] = true
	if r.Err == nil && len(verifiers) > 1 {
		return errVerifier
	}
	return r.Err
}

func (d *document) storeOverSMB(c *client, head *machine, spans []span) error {
	return c.with(head, d.path, smb3.Write, func(f smb3.File) error {
		for _, s := range pieces(spans, smbTransfer) {
			if _, err := c.call(head, f.Write(uint64(s.offset), d.contents[s.offset:s.end])); err != nil {
				return err
			}
		}
		return nil
	})
}

// verify reports whether the file could be read.
func (d *document) verify(c *client, head *machine) bool {
	r := c.try(head, 0, func(n nfs3.Client) nfs3.Result {
		n.XID = 0
		return n.ReadAll(d.handle)
	})
	switch {
	case r.Err != nil:
		c.excuseRead(fmt.Sprintf("read %s at %d", d.path, head.id), r.Err)
	case !bytes.Equal(r.Data, d.contents):
		same := 0
		for same < min(len(r.Data), len(d.contents)) && r.Data[same] == d.contents[same] {
			same++
		}
		c.fail("%s, inode %d, read at %d, has %d bytes of %d, and differs at %d", d.path, r.FileID, head.id, len(r.Data), len(d.contents), same)
	}
	c.tally.add("checked: KiB read back", len(r.Data)>>10)
	return r.Err == nil
}

func (w *ledger) verify(c *client) {
	var want, got []string
	for _, shelf := range w.shelves {
		for _, d := range *shelf {
			c.await("a file can be read", func() bool { return d.verify(c, c.anyHead()) })
			want = append(want, d.name)
		}
	}
	for _, e := range c.list(w.home.handle).Entries {
		got = append(got, e.Name)
	}
	slices.Sort(want)
	if !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		c.fail("%s has the files %q, and should have %q", w.home.path, got, want)
	}
}

//go:build faults

package faults

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

// rights passes each of its files from one reader to the next by its ACL, and masks that by chmod.
// Every head must enforce a change as soon as any has acknowledged it.
type rights struct {
	dir     place
	workers atomic.Int32
}

func newRights(_ *client, dir place) workload { return &rights{dir: dir} }

func (w *rights) movable() []place { return []place{w.dir} }

// verify has nothing left to do: each step checks itself.
func (w *rights) verify(*client) {}

func (w *rights) worker(c *client) func() {
	file := c.create(w.dir, fmt.Sprint("f", w.workers.Add(1))).handle
	reader := uint32(1000)
	expect := func(uid uint32, allowed bool) {
		r := c.hard(func(n nfs3.Client) nfs3.Result { return n.As(uid, uid).Read(file, 0, 1) })
		if c.ctx.Err() == nil && errors.Is(r.Err, nfs3.ErrAccess) == allowed {
			c.fail("user %d read a file whose ACL names %d, and got %v", uid, reader, r.Err)
		}
	}
	return func() {
		list := nfs3.ParseACL(fmt.Sprintf("u::rw-,u:%d:r--,g::---,m::r--,o::---", reader+1))
		r := c.hard(func(n nfs3.Client) nfs3.Result { return n.SetACL(file, list, nil) })
		if r.Err != nil {
			if !errors.Is(r.Err, nfs3.ErrNotSupported) { // until the upgrade
				c.excuse("set an ACL", r.Err)
			}
			return
		}
		reader++
		expect(reader-1, false)
		for _, mode := range []uint32{0o600, 0o640} {
			c.must("chmod", func(n nfs3.Client) nfs3.Result { return n.SetAttr(file, nfs3.Set{Mode: &mode}) })
			expect(reader, mode == 0o640)
		}
		c.tally.add("ACLs set, masked and enforced", 1)
	}
}

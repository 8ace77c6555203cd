//go:build faults

package faults

import (
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// owner is a process or an SMB handle. Zero is nobody.
type owner uint32

type (
	locked struct {
		lock    owner
		granted bool
	}
	// mayHaveLocked got no reply.
	mayHaveLocked struct{ mayLock owner }
	unlocked      struct{ unlock owner }
)

func (op locked) apply(holder owner) (bool, owner) {
	if holder != 0 {
		return !op.granted, holder
	}
	return op.granted, op.lock
}

func (op mayHaveLocked) apply(holder owner) (bool, owner) {
	if holder != 0 {
		return true, holder
	}
	return true, op.mayLock
}

func (op unlocked) apply(holder owner) (bool, owner) {
	if holder != op.unlock {
		return true, holder
	}
	return true, 0
}

// mutex is one exclusive lock, which clients take over both protocols.
type mutex struct {
	home, file place
	history    history[owner]
	owners     atomic.Uint32
}

func newMutex(c *client, home place) workload {
	return &mutex{home: home, file: c.create(home, "lock")}
}

func (w *mutex) movable() []place { return []place{w.home} }

func (w *mutex) worker(c *client) func() {
	return func() {
		if c.IntN(2) == 0 {
			w.overNLM(c)
		} else {
			w.overSMB(c)
		}
	}
}

func linger(c *client) { time.Sleep(time.Duration(c.IntN(40)) * time.Millisecond) }

// overNLM stays at one head, because a process is known by the address that it calls.
func (w *mutex) overNLM(c *client) (granted bool) {
	const program, lock, unlock, denied, later = 100021, 2, 4, 1, 4
	me, head := owner(w.owners.Add(1)), c.anyHead()
	call := func(procedure uint32, options nfs3.Args) (status uint32) {
		args := append(nfs3.Args{}.Str("cookie"), options...).Str("client").Opaque(w.file.handle).Str("owner").U32(uint32(me)).U64(0).U64(1).U32(0, 3)
		c.hardAt(func() *machine { return head }, func(n nfs3.Client) nfs3.Result {
			r, err := n.Call(nfs3.Header{XID: n.XID, Program: program, Version: 4, Procedure: procedure}, args)
			if err != nil {
				return nfs3.Result{Err: err}
			}
			_, status = r.Str(), r.U32()
			if status == later {
				err = nfs3.ErrJukebox
			}
			return nfs3.Result{Err: err}
		})
		return status
	}
	called := now()
	status := call(lock, nfs3.Args{}.U32(0, 1))
	if status > denied {
		if !c.ailing.Load() {
			c.fail("a lock got status %d", status)
		}
		return false
	}
	w.history.add(called, now(), locked{me, status == 0})
	if status == denied {
		return false
	}
	linger(c)
	called = now()
	if status := call(unlock, nil); status != 0 {
		c.fail("an unlock got status %d", status)
	}
	w.history.add(called, now(), unlocked{me})
	return true
}

// overSMB may lose its lock with its connection, and before it learns of that.
func (w *mutex) overSMB(c *client) {
	me, head := owner(w.owners.Add(1)), c.anyHead()
	err := c.with(head, w.file.path, smb3.Read|smb3.Write, func(f smb3.File) error {
		called := now()
		r, err := c.call(head, f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce))
		if err != nil && r.Status != smb3.LockNotGranted {
			w.history.add(called, never, mayHaveLocked{me})
			w.history.add(called, never, unlocked{me})
			return err
		}
		granted := now()
		w.history.add(called, granted, locked{me, err == nil})
		if err != nil {
			return nil
		}
		linger(c)
		called = now()
		_, err = c.call(head, f.Lock(0, 1, smb3.Unlock))
		if err != nil {
			w.history.add(granted, never, unlocked{me})
		} else {
			w.history.add(called, now(), unlocked{me})
		}
		return err
	})
	if err != nil {
		c.excuse("lock over SMB", err)
	}
}

func (w *mutex) verify(c *client) {
	c.await("the lock is free", func() bool { return w.overNLM(c) })
	w.history.check(c.cluster, "lock calls", w.home.path)
}

//go:build faults

package faults

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const (
	namesPerDir = 3
	// Each create whose outcome is unknown doubles the checker's search, so clients stop at this many.
	maxUnlearnt = 6
)

// slot is one name in one of two directories, which are often on different ranks.
type slot int

// inode is a file's number, or zero for none.
type inode uint64

// unlearnt marks the stand-in for the number of a file whose maker got no reply.
const unlearnt inode = 1 << 63

// names is the file that each slot has.
type names [2 * namesPerDir]inode

// shows reports whether a slot can have a file, and learns its number if it has to.
func (n *names) shows(at slot, file inode) bool {
	if standIn := n[at]; standIn&unlearnt != 0 && file != 0 && !slices.Contains(n[:], file) {
		for i := range n {
			if n[i] == standIn {
				n[i] = file
			}
		}
	}
	return n[at] == file
}

type (
	// created has no file if the name was taken.
	created struct {
		create slot
		file   inode
	}
	found struct {
		lookup slot
		file   inode
	}
	listed struct {
		list  slot
		files [namesPerDir]inode
	}
	removed struct {
		remove slot
		ok     bool
	}
	renamed struct {
		rename, to slot
		ok         bool
	}
	linked struct {
		link   inode
		to     slot
		status error
	}
)

func (op created) apply(n names) (bool, names) {
	if n[op.create] != 0 {
		return op.file == 0 || op.file&unlearnt != 0, n
	}
	n[op.create] = op.file
	return op.file != 0, n
}

func (op found) apply(n names) (bool, names) {
	ok := n.shows(op.lookup, op.file)
	return ok, n
}

func (op listed) apply(n names) (bool, names) {
	for i, file := range op.files {
		if !n.shows(op.list+slot(i), file) {
			return false, n
		}
	}
	return true, n
}

func (op removed) apply(n names) (bool, names) {
	existed := n[op.remove] != 0
	n[op.remove] = 0
	return existed == op.ok, n
}

func (op renamed) apply(n names) (bool, names) {
	existed := n[op.rename] != 0
	if existed && n[op.rename] != n[op.to] {
		n[op.to], n[op.rename] = n[op.rename], 0
	}
	return existed == op.ok, n
}

func (op linked) apply(n names) (bool, names) {
	switch alive := slices.Contains(n[:], op.link); {
	case errors.Is(op.status, nfs3.ErrStale):
		return !alive, n
	case n[op.to] != 0:
		return op.status != nil, n
	default:
		n[op.to] = op.link
		return alive && op.status == nil, n
	}
}

// namespace is a few names that clients fight over.
type namespace struct {
	home     place
	dirs     [2]place
	history  history[names]
	standIns atomic.Uint64
}

func newNamespace(c *client, home place) workload {
	return &namespace{home: home, dirs: [2]place{c.mkdir(home, "a"), c.mkdir(home, "b")}}
}

func (w *namespace) movable() []place { return append(w.dirs[:], w.home) }

func (w *namespace) locate(at slot) (place, string) {
	return w.dirs[at/namesPerDir], fmt.Sprint(at % namesPerDir)
}

func (w *namespace) worker(c *client) func() {
	var seen nfs3.Result // the last file that this client has a handle of
	return func() {
		at, to := slot(c.IntN(len(names{}))), slot(c.IntN(len(names{})))
		dir, name := w.locate(at)
		toDir, toName := w.locate(to)
		called := now()
		// do records a call that got one of the results that it can have. A full disk leaves no trace.
		do := func(call func(nfs3.Client) nfs3.Result, result func(nfs3.Result) operation[names], refusals ...error) {
			r := c.hard(call)
			if r.Err != nil && !slices.Contains(refusals, r.Err) {
				c.excuse("change a name", r.Err)
				return
			}
			w.history.add(called, now(), result(r))
			if r.Handle != nil {
				seen = r
			}
		}
		switch kind := c.IntN(12); {
		case kind < 2:
			do(func(n nfs3.Client) nfs3.Result { return n.Create(dir.handle, name, 0o666) },
				func(r nfs3.Result) operation[names] { return created{at, inode(r.FileID)} }, nfs3.ErrExist)
		case kind < 4:
			do(func(n nfs3.Client) nfs3.Result { return n.Remove(dir.handle, name) },
				func(r nfs3.Result) operation[names] { return removed{at, r.Err == nil} }, nfs3.ErrNoEnt)
		case kind < 7:
			do(func(n nfs3.Client) nfs3.Result { return n.Rename(dir.handle, name, toDir.handle, toName) },
				func(r nfs3.Result) operation[names] { return renamed{at, to, r.Err == nil} }, nfs3.ErrNoEnt)
		case kind == 7 && seen.Handle != nil:
			do(func(n nfs3.Client) nfs3.Result { return n.Link(seen.Handle, toDir.handle, toName) },
				func(r nfs3.Result) operation[names] { return linked{inode(seen.FileID), to, r.Err} }, nfs3.ErrExist, nfs3.ErrStale)
		case kind <= 8:
			do(func(n nfs3.Client) nfs3.Result { return n.Lookup(dir.handle, name) },
				func(r nfs3.Result) operation[names] { return found{at, inode(r.FileID)} }, nfs3.ErrNoEnt)
		case kind == 9:
			w.list(c, at-at%namesPerDir)
		default:
			w.overSMB(c, at, kind == 10 && w.standIns.Load() < maxUnlearnt)
		}
	}
}

func (w *namespace) list(c *client, first slot) {
	dir, _ := w.locate(first)
	op, called := listed{list: first}, now()
	r := c.must("list", func(n nfs3.Client) nfs3.Result { return n.ReadDir(dir.handle, 0, 0, 4096) })
	for _, e := range r.Entries {
		if e.Name[0] != '.' {
			op.files[e.Name[0]-'0'] = inode(e.FileID)
		}
	}
	w.history.add(called, now(), op)
}

func (w *namespace) overSMB(c *client, at slot, creates bool) {
	const readAttributes = 0x80
	dir, name := w.locate(at)
	create := smb3.Create{Name: dir.child(name, nil).path, Access: readAttributes, Disposition: smb3.Open, Contexts: map[string]smb3.Body{"QFid": nil}}
	refusal := smb3.NameNotFound
	if creates {
		create.Disposition, refusal = smb3.Make, smb3.NameCollision
	}
	head, called, file := c.anyHead(), now(), inode(0)
	r, err := c.open(head, create)
	returned := now()
	switch {
	case err == nil:
		file = inode(r.Context("QFid").U64(0))
		_, _ = c.call(head, r.File().Close()) // The open has done all that is checked.
	case r.Status == refusal:
	case errors.Is(err, errUnsent), !c.excuse("open a name", err), !creates, r.Status == smb3.DiskFull:
		return
	default:
		file, returned = unlearnt|inode(w.standIns.Add(1)), never
	}
	if creates {
		w.history.add(called, returned, created{at, file})
	} else {
		w.history.add(called, returned, found{at, file})
	}
}

func (w *namespace) verify(c *client) {
	w.list(c, 0)
	w.list(c, namesPerDir)
	w.history.check(c.cluster, "namespace calls", w.home.path)
}

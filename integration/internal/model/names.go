package model

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

func (dir *node) attach(name string, n *node) {
	dir.entries[name] = n
	n.parent = dir
	if n.kind == nfs3.Directory {
		dir.links++
	}
}

func (dir *node) detach(name string) *node {
	n := dir.entries[name]
	delete(dir.entries, name)
	if n.kind == nfs3.Directory {
		dir.links--
	}
	return n
}

func (dir *node) unlink(name string) {
	n := dir.detach(name)
	n.links--
	if n.kind == nfs3.Directory || n.links == 0 {
		n.links = 0
		n.data = nil
	}
}

// asRemovable says whether n can be removed, or replaced by something of a kind.
func (n *node) asRemovable(wantDir bool) nfs3.Status {
	isDir := n.kind == nfs3.Directory
	return cmp.Or(
		unless(wantDir || !isDir, nfs3.ErrIsDir),
		unless(isDir || !wantDir, nfs3.ErrNotDir),
		unless(len(n.entries) == 0, nfs3.ErrNotEmpty),
	)
}

func (m *Checker) create(c nfs3.Client) error {
	dir, name := m.pick(nfs3.Directory), m.name()
	n := &node{kind: nfs3.Regular, mode: 0o644, links: 1}
	var r nfs3.Result
	switch m.random.IntN(8) {
	case 0, 1:
		n = &node{kind: nfs3.Directory, mode: 0o644, links: 2, entries: map[string]*node{}}
		r = c.Mkdir(dir.handle, name, n.mode)
	case 2:
		n = &node{kind: nfs3.Symlink, mode: 0o777, links: 1, data: []byte("../" + name)}
		r = c.Symlink(dir.handle, name, string(n.data))
	case 3:
		r = c.CreateUnchecked(dir.handle, name, nfs3.Set{Mode: &n.mode, Size: new(uint64(0))})
		if old := dir.entries[name]; old != nil && old.kind == nfs3.Regular {
			old.data = nil
			return cmp.Or(r.Err, old.agrees(r.Attr))
		}
	default:
		r = c.Create(dir.handle, name, n.mode)
	}
	want := cmp.Or(dir.asDir(), unless(dir.entries[name] == nil, nfs3.ErrExist))
	if happened, err := m.expect("create", r, want); !happened {
		return err
	}
	n.handle = r.Handle
	m.nodes = append(m.nodes, n)
	dir.attach(name, n)
	return errors.Join(n.agrees(r.Attr), dir.agrees(r.Dir.Attr))
}

func (m *Checker) link(c nfs3.Client) error {
	n := m.pick(nfs3.Regular)
	dir, name := m.pick(nfs3.Directory), m.name()
	r := c.Link(n.handle, dir.handle, name)
	want := cmp.Or(n.asLive(), dir.asDir(), unless(dir.entries[name] == nil, nfs3.ErrExist), unless(n.kind != nfs3.Directory, nfs3.ErrPerm))
	if happened, err := m.expect("link", r, want); !happened {
		return err
	}
	n.links++
	dir.attach(name, n)
	return n.agrees(r.Attr)
}

func (m *Checker) remove(c nfs3.Client) error {
	dir, name := m.pick(nfs3.Directory), m.name()
	wantDir := m.random.IntN(3) == 0
	want := cmp.Or(dir.asDir(), unless(dir.entries[name] != nil, nfs3.ErrNoEnt))
	if want == 0 {
		want = dir.entries[name].asRemovable(wantDir)
	}
	call := c.Remove
	if wantDir {
		call = c.Rmdir
	}
	r := call(dir.handle, name)
	if happened, err := m.expect("remove", r, want); !happened {
		return err
	}
	dir.unlink(name)
	return dir.agrees(r.Dir.Attr)
}

func (m *Checker) rename(c nfs3.Client) error {
	from, name := m.pick(nfs3.Directory), m.name()
	to, toName := m.pick(nfs3.Directory), m.name()
	n, replaced := from.entries[name], to.entries[toName]
	want := cmp.Or(from.asDir(), to.asDir(), unless(n != nil, nfs3.ErrNoEnt))
	for above := to; want == 0 && above != nil; above = above.parent {
		want = unless(above != n, nfs3.ErrInval)
	}
	if want == 0 && replaced != nil && replaced != n {
		want = replaced.asRemovable(n.kind == nfs3.Directory)
	}
	r := c.Rename(from.handle, name, to.handle, toName)
	happened, err := m.expect("rename", r, want)
	if !happened || replaced == n {
		return err
	}
	if replaced != nil {
		to.unlink(toName)
	}
	to.attach(toName, from.detach(name))
	return errors.Join(from.agrees(r.Dir.Attr), to.agrees(r.ToDir.Attr))
}

func (m *Checker) lookup(c nfs3.Client) error {
	dir, name := m.pick(nfs3.Directory), m.name()
	n := dir.entries[name]
	if dir != m.root && m.random.IntN(4) == 0 {
		name, n = "..", dir.parent
	}
	r := c.Lookup(dir.handle, name)
	want := cmp.Or(dir.asDir(), unless(n != nil, nfs3.ErrNoEnt))
	if happened, err := m.expect("lookup", r, want); !happened {
		return err
	}
	if !bytes.Equal(r.Handle, n.handle) {
		return errors.New("lookup found another file")
	}
	return n.agrees(r.Attr)
}

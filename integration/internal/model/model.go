// Package model checks a server against a file system that is a tree in memory.
// It knows POSIX and NFS, and nothing of how nasd works.
//
// Locking: a Checker belongs to one goroutine.
package model

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

type node struct {
	handle  nfs3.Handle
	kind    nfs3.Type
	mode    uint32
	links   uint32 // zero once it is gone
	data    []byte
	entries map[string]*node
	parent  *node
}

// Checker makes random calls below one directory, and compares each answer with its model.
type Checker struct {
	random *rand.Rand
	root   *node
	nodes  []*node // dead ones too, for their stale handles
	// Outcomes counts the statuses seen, so that a test can tell that it covered them.
	Outcomes map[nfs3.Status]int
}

// New returns a checker for an empty directory of mode 0777.
func New(root nfs3.Handle, seed uint64) *Checker {
	top := &node{handle: root, kind: nfs3.Directory, mode: 0o777, links: 2, entries: map[string]*node{}}
	return &Checker{random: rand.New(rand.NewPCG(seed, 0)), root: top, nodes: []*node{top}, Outcomes: map[nfs3.Status]int{}}
}

// Step makes one call.
func (m *Checker) Step(c nfs3.Client) error {
	steps := []func(nfs3.Client) error{
		m.create, m.create, m.create, m.link, m.remove, m.rename, m.rename, m.lookup,
		m.write, m.write, m.write, m.write, m.read, m.read, m.setAttr, m.commit,
	}
	return steps[m.random.IntN(len(steps))](c)
}

// pick usually returns a live node of a kind, and sometimes anything.
func (m *Checker) pick(kind nfs3.Type) *node {
	for range 30 {
		n := m.nodes[m.random.IntN(len(m.nodes))]
		if n.links > 0 && n.kind == kind || m.random.IntN(50) == 0 {
			return n
		}
	}
	return m.root
}

func (m *Checker) name() string { return string("abcdA"[m.random.IntN(5)]) }

// size clusters around the limits of inline data, a checksum and a transfer.
func (m *Checker) size() int {
	return m.random.IntN([]int{10, 3000, 5000, 70_000, 70_000, 1 << 20}[m.random.IntN(6)])
}

// expect compares an outcome, and reports whether the call took effect.
func (m *Checker) expect(call string, r nfs3.Result, want nfs3.Status) (happened bool, err error) {
	m.Outcomes[want]++
	if want == 0 && r.Err == nil || errors.Is(r.Err, want) {
		return want == 0, nil
	}
	return false, fmt.Errorf("%s: got %s, want status %d", call, fmt.Sprint(r.Err), uint32(want))
}

// unless returns a status if a condition is not met. The as methods use it to say how a call on a node must fail.
func unless(good bool, status nfs3.Status) nfs3.Status {
	if good {
		return 0
	}
	return status
}

func (n *node) asLive() nfs3.Status { return unless(n.links > 0, nfs3.ErrStale) }

func (n *node) asDir() nfs3.Status {
	return cmp.Or(n.asLive(), unless(n.kind == nfs3.Directory, nfs3.ErrNotDir))
}

func (n *node) asFile() nfs3.Status {
	return cmp.Or(n.asLive(), unless(n.kind != nfs3.Directory, nfs3.ErrIsDir), unless(n.kind == nfs3.Regular, nfs3.ErrInval))
}

func (n *node) agrees(a nfs3.Attr) error {
	if a.Type != n.kind || a.Mode != n.mode || a.Links != n.links || n.kind != nfs3.Directory && a.Size != uint64(len(n.data)) {
		return fmt.Errorf("got %+v, want type %d, mode %o, %d links and %d bytes", a, n.kind, n.mode, n.links, len(n.data))
	}
	return nil
}

// Verify commits and compares the whole tree.
func (m *Checker) Verify(c nfs3.Client) error { return m.root.verify(c) }

func (n *node) verify(c nfs3.Client) error {
	r := c.Commit(n.handle)
	if err := cmp.Or(r.Err, n.agrees(r.Attr)); err != nil {
		return err
	}
	switch n.kind {
	case nfs3.Regular:
		r = c.ReadAll(n.handle)
	case nfs3.Symlink:
		r = c.ReadLink(n.handle)
	default:
		r = c.List(n.handle)
	}
	if r.Err != nil {
		return r.Err
	}
	if !bytes.Equal(r.Data, n.data) {
		return errors.New("the contents differ")
	}
	if len(r.Entries) != len(n.entries) {
		return fmt.Errorf("listed %d names, want %v", len(r.Entries), slices.Sorted(maps.Keys(n.entries)))
	}
	for _, e := range r.Entries {
		child := n.entries[e.Name]
		if child == nil || e.Handle != nil && !bytes.Equal(e.Handle, child.handle) {
			return fmt.Errorf("%s should not be listed", e.Name)
		}
		if err := child.verify(c); err != nil {
			return fmt.Errorf("%s/%w", e.Name, err)
		}
	}
	return nil
}

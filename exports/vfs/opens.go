package vfs

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/metadata/claim"
)

// Open carries out a claim.Opening or a claim.Resume. The caller has checked the
// client's rights. onBreak must not wait for the client's answer.
func (fs *FS) Open(ctx context.Context, who *Caller, ino Inode, action claim.Action, onBreak func(claim.Break)) (*Handle, Attr, error) {
	if opening, is := action.(*claim.Opening); is {
		fs.nameDeleter(who, &opening.Open)
	}
	reply, err := fs.claims.apply(ctx, who, ino, action)
	if err != nil {
		return nil, Attr{}, err
	}
	h := fs.opens.add(reply, onBreak)
	fs.attrs.refreshChange(ctx, &reply.Node)
	return h, reply.Node.After, nil
}

// CreateOpen is Create and Open in one command.
func (fs *FS) CreateOpen(ctx context.Context, who *Caller, op *Create, onBreak func(claim.Break)) (*Handle, Attr, error) {
	op.Opens = true
	fs.nameDeleter(who, &op.Opening.Open)
	reply, err := fs.Create(ctx, who, op)
	if err != nil {
		return nil, Attr{}, err
	}
	return fs.opens.add(reply, onBreak), reply.Node.After, nil
}

// OpenAttributes returns a handle for attributes alone, which costs the rank nothing.
func (fs *FS) OpenAttributes(ino Inode) *Handle { return &Handle{Inode: ino, opens: fs.opens} }

// Glimpse is OpenAttributes.
//
// Deprecated: Use OpenAttributes.
func (fs *FS) Glimpse(ino Inode) *Handle { return fs.OpenAttributes(ino) }

// opens makes a head's handles, and is all that they know of the head. Its state is in
// its table and in each Handle.
type opens struct {
	life      *lifetime
	ranks     *ranks
	table     *handleTable
	writeBack *writeBack
	claims    *claims
}

func newOpens(life *lifetime, ranks *ranks, table *handleTable, writeBack *writeBack, claims *claims) *opens {
	return &opens{life: life, ranks: ranks, table: table, writeBack: writeBack, claims: claims}
}

// add returns a handle for the open that a rank has granted.
func (o *opens) add(reply *Reply, onBreak func(claim.Break)) *Handle {
	out := &reply.Outcome
	h := &Handle{
		Inode:   reply.Node.After.Inode,
		Open:    out.Open,
		Lease:   out.Lease,
		opens:   o,
		onBreak: onBreak,
		dirty:   out.Open.Dirty,
	}
	if h.Durable() {
		h.written.Store(new(time.Now()))
	}
	o.table.add(h)
	return h
}

// cleanQuiet lets the durable handles that have gone quiet outlive this head.
func (o *opens) cleanQuiet() {
	for _, h := range o.table.allDurable() {
		h.cleanIfQuiet(o.life.ctx)
	}
}

// handleTable holds the handles that have a place in a lock table, so that breaks can find them.
type handleTable struct {
	mu      sync.Mutex // guards both maps
	all     map[handleKey]*Handle
	durable map[*Handle]bool
}

type handleKey struct {
	inode Inode
	open  claim.Number
}

func newHandleTable() *handleTable {
	return &handleTable{all: map[handleKey]*Handle{}, durable: map[*Handle]bool{}}
}

func (t *handleTable) add(h *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all[handleKey{h.Inode, h.Open.Open}] = h
	if h.Durable() {
		t.durable[h] = true
	}
}

// addDurable is for a handle that has become durable since it was added.
func (t *handleTable) addDurable(h *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.durable[h] = true
}

func (t *handleTable) find(ino Inode, open claim.Number) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.all[handleKey{ino, open}]
}

func (t *handleTable) allDurable() []*Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.durable))
}

func (t *handleTable) remove(h *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := handleKey{h.Inode, h.Open.Open}
	if t.all[key] == h { // The open may have been resumed under a new handle.
		delete(t.all, key)
	}
	delete(t.durable, h)
}

package namespace

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// A piece is small enough that applying it holds up no call for long.
	pieceRecords = 2048
	pieceBytes   = 1 << 20
	maxDirtyKeys = 1 << 19
)

var errOutrun = errors.New("the subtree changes faster than it can be copied")

// ExportSpec is what a migration takes.
type ExportSpec struct {
	Roots []id.Inode
	// Split makes the roots split points, as of Now. Otherwise they are strays.
	Split bool
	Now   time.Time
	// Limit bounds the inodes. Those that it leaves behind follow as strays.
	Limit int
}

// Export reads a migration's records while clients go on changing them. It copies
// each inode once, and then the keys that have changed since. It lives in the
// leader's memory only, as a new leader gives the migration up.
type Export struct {
	machine *Machine
	spec    ExportSpec
	// Owned by the caller of Next.
	queue  []id.Inode // members that are still to be copied
	resume []span     // what is left of the one that is being copied
	piece  Piece
	size   int
	sealed bool

	// mu guards the fields below. Only the caller of Next changes members, so it reads them without the lock.
	mu      sync.Mutex
	members map[id.Inode]bool
	dirty   map[string]bool // members' keys that have changed, and are still to be copied again
}

type span struct{ start, end key }

// Piece is some of an export.
type Piece struct {
	// Joined are the inodes to mark.
	Joined []id.Inode
	// CaughtUp means that nothing more was to be copied when it was read.
	CaughtUp bool
	shipment shipment
}

// Pack returns the piece's records, compressed.
func (p *Piece) Pack() []byte { return p.shipment.pack() }

// Export starts to watch for changes. Next may be called once a later command has been applied.
func (m *Machine) Export(spec ExportSpec) *Export {
	e := &Export{machine: m, spec: spec, members: map[id.Inode]bool{}, dirty: map[string]bool{}}
	m.export.Store(e)
	return e
}

// Close stops watching.
func (e *Export) Close() { e.machine.export.CompareAndSwap(e, nil) }

// Seal takes no more inodes, so that little is left to copy during the freeze.
func (e *Export) Seal() { e.sealed = true }

// watch is told of keys after they have become visible. So a change is either
// in the state that a new member is read from, or noted here.
func (e *Export) watch(keys []key) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, k := range keys {
		if e.members[k.migrating().inode()] && len(e.dirty) < maxDirtyKeys {
			e.dirty[string(k)] = true
		}
	}
}

// migrates reports whether a table's keys move with their inodes.
func (t table) migrates() bool { return t == inodeTable || t == trimTable || t == resultTable }

// migrating returns a key of such a table as a migration carries it. A result's
// loses its period, because each rank has its own periods.
func (k key) migrating() portable {
	p := k.portable()
	if p.table() == resultTable {
		return append(portable{byte(resultTable)}, p[1+8:]...)
	}
	return p
}

// Next returns the next piece.
func (e *Export) Next() (Piece, error) {
	e.piece, e.size = Piece{}, 0
	for !e.full() && !e.piece.CaughtUp {
		// The work is chosen before the state is, so that the state has every change that went unwatched.
		ready := len(e.queue)
		changed, err := e.takeDirty(ready == 0 && e.resume == nil)
		if err != nil {
			return Piece{}, err
		}
		if err := e.machine.read(func(r *reader) { e.read(r, ready, changed) }); err != nil {
			return Piece{}, err
		}
	}
	return e.piece, nil
}

func (e *Export) full() bool {
	return len(e.piece.shipment.Records) >= pieceRecords || e.size >= pieceBytes
}

func (e *Export) takeDirty(wanted bool) (keys []string, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.dirty) == maxDirtyKeys {
		return nil, errOutrun
	}
	for k := range e.dirty {
		if !wanted || len(keys) == pieceRecords {
			break
		}
		keys = append(keys, k)
		delete(e.dirty, k)
	}
	slices.Sort(keys)
	return keys, nil
}

func (e *Export) read(r *reader, ready int, changed []string) {
	e.piece.shipment.Heads = slices.Collect(maps.Values(r.heads))
	if len(e.members) == 0 {
		for _, ino := range e.spec.Roots {
			if r.own(ino) != nil {
				e.join(ino)
			}
		}
	}
	idle := len(e.queue) == 0 && e.resume == nil
	for _, k := range changed {
		value, found := r.value(key(k))
		e.add(r, key(k), value, found)
	}
	e.copyRest(r)
	for ; ready > 0 && !e.full(); ready-- {
		// The target must hear even of one that is gone, in case it has an old forward for it.
		if k := r.keys.part(e.queue[0], attrPart); !r.has(k) {
			e.add(r, k, nil, false)
		}
		e.resume = e.spans(r, e.queue[0])
		e.queue = e.queue[1:]
		e.copyRest(r)
	}
	e.piece.CaughtUp = idle && len(e.queue) == 0 && len(changed) < pieceRecords
}

func (e *Export) spans(r *reader, ino id.Inode) (all []span) {
	for _, prefix := range []key{
		r.keys.about(inodeTable, ino),
		r.keys.trim(ino),
		r.keys.results(r.ledger.Period - 1).number(uint64(ino)),
		r.keys.results(r.ledger.Period).number(uint64(ino)),
	} {
		if prefix.portable().table() != trimTable || r.ledger.Trimming > 0 {
			all = append(all, span{prefix, prefix.past()})
		}
	}
	return all
}

func (e *Export) copyRest(r *reader) {
	for ; len(e.resume) > 0; e.resume = e.resume[1:] {
		s := &e.resume[0]
		stopped := false
		r.scan(s.start, s.end, func(k key, value []byte) bool {
			stopped = e.full()
			if stopped {
				s.start = bytes.Clone(k)
			} else {
				e.add(r, k, bytes.Clone(value), true)
			}
			return !stopped
		})
		if stopped {
			return
		}
	}
	e.resume = nil
}

func (e *Export) add(r *reader, k key, value []byte, found bool) {
	p := portable(bytes.Clone(k.migrating()))
	switch {
	case p.table() == resultTable:
		if found {
			value, found = r.departingResult(value)
		}
		if !found {
			return
		}
	case found && p.is(attrPart):
		var n inode
		r.decode(value, &n)
		e.consider(r, n.Inode, n.Streams)
		value = e.recordForTarget(r, &n)
	case found && p.is(cookiePart):
		var entry metadata.Entry
		if r.decode(value, &entry) {
			e.consider(r, p.inode(), entry.Inode)
		}
	}
	e.piece.shipment.Records = append(e.piece.shipment.Records, metadata.Record{Key: p, Value: value, Deleted: !found})
	e.size += len(p) + len(value)
}

// recordForTarget returns an inode's record as the target is to have it.
func (e *Export) recordForTarget(r *reader, n *inode) []byte {
	target := r.ledger.Migration.Loan.Rank
	n.Trail = append(slices.DeleteFunc(n.Trail, func(rank id.Rank) bool { return rank == target }), r.keys.rank)
	if e.spec.Split && slices.Contains(e.spec.Roots, n.Inode) {
		n.Split = true
		n.Moved = e.spec.Now.Unix()
	}
	return wire.Append(nil, n)
}

// consider takes a member's child along, unless it lives elsewhere or is pinned.
func (e *Export) consider(r *reader, dir, child id.Inode) {
	if child == 0 || e.sealed || len(e.members) >= e.spec.Limit || e.members[child] {
		return
	}
	if n := r.own(child); n != nil && !n.Pinned && (n.Parent == dir || n.Parent == 0) {
		e.join(child)
	}
}

func (e *Export) join(ino id.Inode) {
	e.mu.Lock()
	e.members[ino] = true
	e.mu.Unlock()
	e.queue = append(e.queue, ino)
	e.piece.Joined = append(e.piece.Joined, ino)
}

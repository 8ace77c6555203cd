package namespace

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Auditor hears what an audit finds. The audit stops if Object fails.
type Auditor interface {
	Problem(text string)
	// Object is called for each object that an inode uses.
	Object(id.Object) error
	// CrossRef is called for what only all the ranks together can check.
	CrossRef(CrossRef) error
}

// audit checks one Moment, in one pass over its inodes in order of number.
type audit struct {
	*reader
	out      Auditor
	balance  tally                 // the names found for each inode, less its link count
	parents  map[id.Inode]id.Inode // of directories
	forwards tally                 // the forwards that each inode's trail calls for, less those that are here
	remote   []CrossRef            // subdirectories on other ranks
	inodes   uint64
	charges  metadata.Usages
	subject  subject
}

// subject is what has been seen of the inode that the pass is at.
type subject struct {
	number                  id.Inode
	foreign                 bool   // its records here are another rank's
	record                  *inode // nil if it has none
	names, cookies, subdirs uint64
	inline, extents         uint64
	claims                  claim.Kinds
	xattrs                  uint32
	used, end               uint64
	unused                  map[id.Object]uint64 // live bytes that no extent has accounted for yet
}

// Moment is a rank's namespace at one time.
type Moment struct {
	machine *Machine
	state   *readState
}

// Moment returns the namespace as it is now. The caller must close it.
func (m *Machine) Moment() Moment { return Moment{m, m.acquire()} }

// Close releases the moment.
func (at Moment) Close() { at.state.release() }

// Audit checks every invariant of the stored namespace, and returns how many inodes it has.
func (at Moment) Audit(ctx context.Context, out Auditor) (inodes uint64, err error) {
	r := at.machine.reader(at.state)
	a := audit{reader: r, out: out, balance: tally{}, forwards: tally{}, parents: map[id.Inode]id.Inode{}}
	r.scanAll(r.keys.table(inodeTable), func(k key, value []byte) bool {
		p := k.portable()
		if number := p.inode(); number != a.subject.number {
			a.finishSubject()
			c := r.custody(number)
			a.subject = subject{number: number, foreign: c == withPeer || c == refused}
			r.fail(ctx.Err())
		}
		if !a.subject.foreign {
			a.visit(part(p[portableHeadSize]), k, value)
		}
		return r.err == nil
	})
	a.finishSubject()
	a.countRootsAndForwards()
	a.emitCrossRefs()
	if a.inodes != r.ledger.Inodes && r.err == nil {
		out.Problem(fmt.Sprintf("rank %d counts %d inodes and has %d", r.keys.rank, r.ledger.Inodes, a.inodes))
	}
	if counted := r.usages(0); !slices.Equal(a.charges, counted) && r.err == nil {
		out.Problem(fmt.Sprintf("rank %d counts %v for its shares' quotas and has %v", r.keys.rank, counted, a.charges))
	}
	return a.inodes, r.err
}

func (a *audit) expect(holds bool, ino id.Inode, fault string) {
	if !holds && a.err == nil {
		a.out.Problem(fmt.Sprintf("inode %d %s", ino, fault))
	}
}

func (a *audit) visit(p part, k key, value []byte) {
	s := &a.subject
	switch p {
	case attrPart:
		s.record = new(inode)
		a.decode(value, s.record)
	case cookiePart:
		e := metadata.Entry{Cookie: metadata.Cookie(k.lastNumber())}
		if a.decode(value, &e) {
			a.checkEntry(e)
		}
	case inlinePart:
		s.inline = uint64(len(value))
	case claimsPart:
		var t claim.Table
		a.decode(value, &t)
		s.claims = t.Kinds()
	case xattrPart:
		var x metadata.Xattrs
		a.decode(value, &x)
		s.xattrs = uint32(x.Size())
	case namePart:
		s.names++
	case objectPart:
		var ref reference
		if s.unused == nil {
			s.unused = map[id.Object]uint64{}
		}
		object := id.ObjectFrom([id.ObjectSize]byte(k[len(k)-id.ObjectSize:]))
		if a.decode(value, &ref) {
			s.unused[object] = ref.Live
			a.fail(a.out.Object(object))
		}
	case extentPart:
		var e metadata.Extent
		a.decode(value, &e)
		a.expect(e.Offset >= s.end && e.End() == k.lastNumber(), s.number, "has extents that overlap")
		a.expect(s.unused[e.Object] >= e.Length, s.number, "has an extent in an object that it does not hold")
		if s.unused[e.Object] >= e.Length {
			s.unused[e.Object] -= e.Length
		}
		s.extents++
		s.used += e.Length
		s.end = e.End()
	}
}

func (a *audit) checkEntry(e metadata.Entry) {
	s := &a.subject
	s.cookies++
	if e.Type == metadata.Directory {
		s.subdirs++
	}
	named, _ := a.entry(s.number, e.Name)
	child := a.own(e.Inode)
	switch {
	case named != e:
		a.expect(false, s.number, fmt.Sprintf("lists %q but cannot find it by name", e.Name))
	case child == nil:
		if e.Type == metadata.Directory {
			a.remote = append(a.remote, CrossRef{Inode: e.Inode, ListedIn: s.number})
		}
	case child.Type != e.Type:
		a.expect(false, s.number, fmt.Sprintf("lists %q, whose inode %d is of another type", e.Name, e.Inode))
	case e.Type == metadata.Directory:
		a.expect(child.Parent == s.number, e.Inode, "is not in its parent")
	}
	a.balance.add(e.Inode, 1)
}

func (a *audit) finishSubject() {
	s, n := &a.subject, a.subject.record
	for _, left := range s.unused {
		a.expect(left == 0, s.number, "holds an object that no extent uses")
	}
	if n == nil {
		trimming := s.extents > 0 && a.load(a.keys.trim(s.number), &metadata.Range{})
		onlyExtents := s.names+s.cookies+s.inline+uint64(s.xattrs)+uint64(s.claims) == 0
		a.expect(s.number == 0 || s.foreign || trimming && onlyExtents, s.number, "is gone and has left records behind")
		return
	}
	a.charges.Add(n.charge())
	a.inodes++
	if n.Streams != 0 {
		a.balance.add(n.Streams, 1)
	}
	a.expect(s.claims == n.Claims.Kinds && s.xattrs == n.XattrSize, s.number, "has lost or gained locks or extended attributes")
	if len(n.Trail) > 0 {
		a.forwards.add(s.number, int32(len(n.Trail)))
	}
	apart := n.Parent != 0 && !n.Hidden && a.own(n.Parent) == nil
	if apart && a.ledger.Migration.Phase == Settled {
		listed := n.Split && a.has(a.keys.about(splitTable, s.number)) || n.Stray && a.has(a.keys.about(strayTable, s.number))
		a.expect(listed, s.number, "is apart from its parent, and not listed as such")
	}
	a.expect(s.names == n.Entries && s.cookies == n.Entries, s.number, "has the wrong count of entries")
	a.expect(s.inline == n.Inline && s.extents == n.Extents, s.number, "has lost or gained data")
	if n.Nameless {
		listed := a.has(a.keys.about(heldTable, s.number)) || a.has(a.keys.trash(n.Share, n.deletion()))
		a.expect(listed || a.ledger.Migration.Phase == Arrived, s.number, "has no name, and is neither held nor in the trash")
		a.balance.add(s.number, 1)
	}
	if n.Type == metadata.Directory {
		a.expect(uint64(n.Links) == 2+s.subdirs, s.number, "has the wrong link count")
		if !n.Nameless {
			a.parents[s.number] = n.Parent
		}
		a.balance.add(s.number, -1)
		return
	}
	a.expect(n.Used == s.used+s.inline && (s.end <= n.Size || n.Trimming), s.number, "has the wrong size")
	a.balance.add(s.number, -int32(n.Links))
}

// countRootsAndForwards counts the references that are in no inode.
func (a *audit) countRootsAndForwards() {
	a.scanAll(a.keys.table(rootTable), func(_ key, value []byte) bool {
		var e metadata.Entry
		ok := a.decode(value, &e)
		a.balance.add(e.Inode, 1)
		return ok
	})
	a.forEachListed(discardTable, math.MaxInt, func(dir id.Inode) { a.balance.add(dir, 1) })
	departed := a.ledger.Migration.Phase == Departed
	a.scanAll(a.keys.table(forwardTable), func(k key, _ []byte) bool {
		if ino := id.Inode(k.lastNumber()); a.own(ino) == nil && (!departed || a.custody(ino) != withPeer) {
			a.forwards.add(ino, -1)
		}
		return true
	})
	a.scanAll(a.keys.marks(&a.ledger.Migration), func(k key, _ []byte) bool {
		if departed {
			a.forwards.add(id.Inode(k.lastNumber()), -1)
		}
		return departed
	})
}

// emitCrossRefs reports the loops that lie within the rank, and passes on what only the Reconciler can check.
func (a *audit) emitCrossRefs() {
	for _, dir := range loops(a.parents) {
		a.expect(false, dir, "is its own ancestor")
		delete(a.parents, dir)
	}
	emit := func(ref CrossRef) {
		if a.err == nil {
			a.fail(a.out.CrossRef(ref))
		}
	}
	for ino, excess := range a.balance.all() {
		emit(CrossRef{Inode: ino, Names: int64(excess)})
	}
	for ino, excess := range a.forwards.all() {
		emit(CrossRef{Inode: ino, Forwards: int64(excess)})
	}
	for dir, parent := range a.parents {
		if _, here := a.parents[parent]; !here {
			emit(CrossRef{Inode: dir, Parent: parent})
		}
	}
	// A loop across ranks passes through the ancestors of a directory that lists a remote one.
	for _, ref := range a.remote {
		emit(ref)
		for dir := ref.ListedIn; a.parents[dir] != 0; {
			parent := a.parents[dir]
			emit(CrossRef{Inode: dir, Parent: parent})
			delete(a.parents, dir)
			dir = parent
		}
	}
}

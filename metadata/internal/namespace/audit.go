package namespace

import (
	"context"
	"fmt"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Auditor hears what an audit finds. The audit stops if Object fails.
type Auditor interface {
	Problem(text string)
	// Object is called for each object that an inode uses.
	Object(id.Object) error
}

// audit checks one view, in one pass over its inodes in order of number.
type audit struct {
	*reader
	out     Auditor
	balance tally                 // each inode's names, less those that it counts
	parents map[id.Inode]id.Inode // of directories
	inodes  uint64
	subject subject
}

// subject is what has been seen of the inode that the pass is at.
type subject struct {
	number                  id.Inode
	record                  *inode // nil if it has none
	names, cookies, subdirs uint64
	inline, extents         uint64
	used, end               uint64
	unused                  map[id.Object]uint64 // live bytes that no extent has claimed
}

// Audit checks every invariant of the stored namespace, and returns how many inodes it has.
func (m *Machine) Audit(ctx context.Context, out Auditor) (inodes uint64, err error) {
	err = m.read(func(r *reader, l *Ledger) {
		a := audit{reader: r, out: out, balance: tally{}, parents: map[id.Inode]id.Inode{}}
		prefix := r.keys.table(inodeTable)
		r.scan(prefix, r.keys.table(inodeTable+1), func(k key, value []byte) bool {
			if number := id.Inode(k[:len(prefix)+8].lastNumber()); number != a.subject.number {
				a.finishSubject()
				a.subject = subject{number: number}
				r.fail(ctx.Err())
			}
			a.visit(part(k[len(prefix)+8]), k, value)
			return r.err == nil
		})
		a.finishSubject()
		a.checkTree()
		if inodes = a.inodes; inodes != l.Inodes {
			out.Problem(fmt.Sprintf("rank %d counts %d inodes and has %d", r.keys, l.Inodes, inodes))
		}
	})
	return inodes, err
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
		if a.expect(s.unused[e.Object] >= e.Length, s.number, "has an extent in an object that it does not hold"); s.unused[e.Object] >= e.Length {
			s.unused[e.Object] -= e.Length
		}
		s.extents, s.used, s.end = s.extents+1, s.used+e.Length, e.End()
	}
}

func (a *audit) checkEntry(e metadata.Entry) {
	s := &a.subject
	if s.cookies++; e.Type == metadata.Directory {
		s.subdirs++
	}
	named, _ := a.entry(s.number, e.Name)
	child, errno := a.inode(e.Inode)
	switch {
	case named != e:
		a.expect(false, s.number, fmt.Sprintf("lists %q but cannot find it by name", e.Name))
	case errno != 0 || child.Type != e.Type:
		a.expect(false, s.number, fmt.Sprintf("lists %q, whose inode %d is missing or of another type", e.Name, e.Inode))
		return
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
		a.expect(s.number == 0 || trimming && s.names+s.cookies+s.inline == 0, s.number, "is gone and has left records behind")
		return
	}
	a.inodes++
	a.expect(s.names == n.Entries && s.cookies == n.Entries, s.number, "has the wrong count of entries")
	a.expect(s.inline == n.Inline && s.extents == n.Extents, s.number, "has lost or gained data")
	if n.Type == metadata.Directory {
		a.expect(uint64(n.Links) == 2+s.subdirs, s.number, "has the wrong link count")
		a.parents[s.number] = n.Parent
		a.balance.add(s.number, -1)
		return
	}
	a.expect(n.Used == s.used+s.inline && (s.end <= n.Size || n.Trimming), s.number, "has the wrong size")
	a.balance.add(s.number, -int32(n.Links))
}

// checkTree makes sure that every inode hangs from a root.
func (a *audit) checkTree() {
	a.scan(a.keys.table(rootTable), a.keys.table(rootTable+1), func(_ key, value []byte) bool {
		var e metadata.Entry
		ok := a.decode(value, &e)
		a.balance.add(e.Inode, 1)
		return ok
	})
	for ino, excess := range a.balance.all() {
		a.expect(excess > 0, ino, "has fewer names than its link count")
		a.expect(excess < 0, ino, "has more names than its link count")
	}
	for _, dir := range loops(a.parents) {
		a.expect(false, dir, "is its own ancestor")
	}
}

// loops returns one directory of each cycle. A root is its own parent, and no cycle.
func loops(parents map[id.Inode]id.Inode) (found []id.Inode) {
	reachedFrom := make(map[id.Inode]id.Inode, len(parents))
	for start := range parents {
		dir := start
		for ; dir != 0 && reachedFrom[dir] == 0; dir = parents[dir] {
			reachedFrom[dir] = start
		}
		if reachedFrom[dir] == start && parents[dir] != dir {
			found = append(found, dir)
		}
	}
	return found
}

package namespace

import (
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

type findings struct {
	*Reconciler
	problems []string
}

func (f *findings) Problem(text string)    { f.problems = append(f.problems, text) }
func (f *findings) Object(id.Object) error { return nil }

func (f *findings) CrossRef(ref CrossRef) error {
	f.Add(ref)
	return nil
}

// audit checks the harness's rank together with any others.
func (h *harness) audit(others ...*harness) string {
	f := findings{Reconciler: NewReconciler()}
	for _, rank := range append(others, h) {
		moment := rank.Moment()
		_, err := moment.Audit(h.Context(), &f)
		moment.Close()
		if err != nil {
			h.Fatal(err)
		}
	}
	f.Report(f.Problem)
	return strings.Join(f.problems, "\n")
}

func TestTheAuditFindsEachKindOfDamage(t *testing.T) {
	type tree struct{ top, dir, sub, file *inode }
	for want, damage := range map[string]func(*Batch, tree){
		"fewer names":       func(b *Batch, n tree) { e, _ := b.entry(n.dir.Inode, "f"); b.dropEntry(n.dir, e) },
		"more names":        func(b *Batch, n tree) { b.addEntry(n.top, "again", n.file) },
		"wrong link count":  func(_ *Batch, n tree) { n.dir.Links++ },
		"count of entries":  func(_ *Batch, n tree) { n.dir.Entries++ },
		"is missing":        func(_ *Batch, n tree) { n.sub.Links = 0 },
		"left records":      func(_ *Batch, n tree) { n.file.Links = 0 },
		"not in its parent": func(_ *Batch, n tree) { n.sub.Parent = n.top.Inode },
		"find it by name":   func(b *Batch, n tree) { b.out.remove(b.keys.name(n.dir.Inode, "f")) },
		"wrong size":        func(_ *Batch, n tree) { n.file.Size-- },
		"no extent uses":    func(b *Batch, n tree) { b.out.remove(b.keys.extent(n.file.Inode, 9000)) },
		"does not hold": func(b *Batch, n tree) {
			b.putExtent(n.file, metadata.Extent{Range: metadata.Range{Offset: 9000, Length: 1}})
		},
		"overlap": func(b *Batch, n tree) {
			b.putExtent(n.file, metadata.Extent{Range: metadata.Range{Offset: 10, Length: 1}})
		},
		"counts 5 inodes": func(b *Batch, _ tree) { b.ledger.Inodes++ },
		"own ancestor": func(b *Batch, n tree) {
			e, _ := b.entry(n.top.Inode, "d")
			b.dropEntry(n.top, e)
			b.addEntry(n.sub, "d", n.dir)
			n.dir.Parent = n.sub.Inode
		},
	} {
		h := newHarness(t)
		dir := h.make(root, h.top, "d", metadata.Directory, 0o755)
		sub, file := h.make(root, dir, "s", metadata.Directory, 0o755), h.make(root, dir, "f", metadata.Regular, 0o644)
		h.ok(root, h.writeOp(file, metadata.Range{Length: 9000}))
		if found := h.audit(); found != "" {
			t.Fatalf("in a sound tree: %s", found)
		}
		b := h.Begin()
		n := tree{b.own(h.top), b.own(dir), b.own(sub), b.own(file)}
		damage(b, n)
		for _, changed := range []*inode{n.top, n.dir, n.sub, n.file} {
			b.save(changed, &metadata.Change{})
		}
		if err := b.Commit(); err != nil || !strings.Contains(h.audit(), want) {
			t.Errorf("got %q and %v, want %q", h.audit(), err, want)
		}
	}
}

func TestAnObjectIsDeadOnlyOnceItCanNoLongerBeCommitted(t *testing.T) {
	h := newHarness(t)
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	taken, late := h.writeOp(file, metadata.Range{Length: 9000}), h.writeOp(file, metadata.Range{Offset: 9000, Length: 9000})
	expect := func(want ...id.Fate) {
		t.Helper()
		if got := h.ok(root, &metadata.Judge{Objects: id.Objects{taken.Object, late.Object}}).Fates; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	h.ok(root, taken)
	expect(id.Live, id.Pending)
	h.head.Epoch++
	h.ok(root, &metadata.Acquire{Inode: file})
	h.ok(root, &metadata.Return{Before: h.head.Epoch})
	expect(id.Live, id.Dead)
	h.want(metadata.ErrNoGrant, root, late)
}

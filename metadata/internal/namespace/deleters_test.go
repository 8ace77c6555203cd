package namespace

import (
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

func harnessAt(t *testing.T, format wire.Format) *harness {
	h := newHarness(t)
	batch := h.Begin()
	batch.RaiseFormat(format)
	if err := batch.Commit(); err != nil {
		t.Fatal(err)
	}
	return h
}

func (h *harness) openName(file id.Inode, o claim.Open) claim.Outcome {
	h.Helper()
	return h.ok(root, &metadata.Claim{Inode: file, Action: &claim.Opening{Open: o}}).Outcome
}

func TestAnOpenDeletesOnlyFromTheDirectoryThatItWasOpenedIn(t *testing.T) {
	for format, want := range map[wire.Format]metadata.Errno{wire.Format1: 0, wire.Format2: metadata.ErrAccess} {
		h := harnessAt(t, format)
		opened, other := h.make(root, h.top, "opened", metadata.Directory, 0o755), h.make(root, h.top, "other", metadata.Directory, 0o755)
		file := h.make(root, other, "f", metadata.Regular, 0o644)
		h.ok(root, &metadata.Link{Dir: opened, Name: "f", Inode: file})
		o := h.openName(file, claim.Open{Uses: claim.Delete, Name: claim.Name{Dir: opened, Name: "f"}}).Open
		removeFrom := func(dir id.Inode) metadata.Errno {
			via := metadata.Via{Inode: file, Open: o.Open}
			return h.send(&metadata.Request{From: h.head, Cred: alice, Via: via, Op: &metadata.Remove{Dir: dir, Name: "f"}}).Errno
		}
		if others, own := removeFrom(other), removeFrom(opened); others != want || own != 0 {
			t.Errorf("format %d: the other name gave %d, and its own %d", format, others, own)
		}
	}
}

// Format 1 runs beside the released program, and must answer as that does.
func TestADeleteIsPendingOnTheWholeFileOnlyAtFormat1(t *testing.T) {
	for format, want := range map[wire.Format]claim.Refusal{wire.Format1: claim.ErrDoomed, wire.Format2: 0} {
		h := harnessAt(t, format)
		file := h.make(root, h.top, "a", metadata.Regular, 0o644)
		h.ok(root, &metadata.Link{Dir: h.top, Name: "b", Inode: file})
		doomed := claim.Name{Dir: h.top, Name: "a"}
		h.openName(file, claim.Open{Name: doomed})
		h.ok(root, &metadata.Claim{Inode: file, Action: &claim.Doom{Name: doomed}})
		if got := h.openName(file, claim.Open{Name: claim.Name{Dir: h.top, Name: "b"}}).Refusal; got != want {
			t.Errorf("format %d: opening the other name gave %v", format, got)
		}
	}
}

func TestAnOpenWithoutANameKeepsOnlyAFilesLastName(t *testing.T) {
	h := harnessAt(t, wire.Format2)
	file := h.make(root, h.top, "a", metadata.Regular, 0o644)
	h.ok(root, &metadata.Link{Dir: h.top, Name: "b", Inode: file})
	h.openName(file, claim.Open{Owner: claim.Owner{Host: "nlm"}})
	doom := func(name string) (due string) {
		return h.ok(root, &metadata.Claim{Inode: file, Action: &claim.Doom{Name: claim.Name{Dir: h.top, Name: name}}}).Outcome.Bury.Name
	}
	first := doom("a")
	h.ok(root, &metadata.Remove{Dir: h.top, Name: "a"})
	if last := doom("b"); first != "a" || last != "" {
		t.Errorf("%q and %q were due", first, last)
	}
	if got := h.openName(file, claim.Open{Owner: claim.Owner{Host: "late"}}).Refusal; got != claim.ErrDoomed {
		t.Errorf("another reservation got %v", got)
	}
}

func TestARemovedDirectoryThatIsStillHeldTakesNoNames(t *testing.T) {
	h := harnessAt(t, wire.Format2)
	dir := h.make(root, h.top, "d", metadata.Directory, 0o755)
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	h.send(&metadata.Request{From: h.head, Disposal: metadata.Disposal{Hold: dir}, Op: &metadata.Remove{Dir: h.top, Name: "d", IsDir: true}})
	h.want(metadata.ErrNotFound, root, &metadata.Create{Dir: dir, Name: "new", Type: metadata.Regular})
	h.want(metadata.ErrNotFound, root, &metadata.Link{Dir: dir, Name: "new", Inode: file})
	h.want(metadata.ErrNotFound, root, &metadata.Rename{Dir: h.top, Name: "f", ToDir: dir, ToName: "new"})
}

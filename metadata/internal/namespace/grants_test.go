package namespace

import (
	"testing"

	"github.com/nasd-project/nasd/metadata"
)

var oneByte = metadata.Range{Length: 1}

func TestAnotherHeadMustRecallAGrant(t *testing.T) {
	h := newHarness(t)
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	h.make(root, h.top, "fifo", metadata.FIFO, 0o644)
	holder, other := h.head, h.attach(2)
	h.head = other
	for _, op := range []metadata.Op{
		&metadata.Acquire{Inode: file},
		&metadata.SetAttr{Inode: file, Update: resize(0)},
		&metadata.Link{Dir: h.top, Name: "g", Inode: file},
		&metadata.Remove{Dir: h.top, Name: "f"},
		&metadata.Rename{Dir: h.top, Name: "f", ToDir: h.top, ToName: "g"},
		&metadata.Rename{Dir: h.top, Name: "fifo", ToDir: h.top, ToName: "f"},
		&metadata.Create{Dir: h.top, Name: "f", Type: metadata.Regular, IfExists: metadata.Reuse, Update: resize(0), Flushed: file},
	} {
		if named := h.want(metadata.ErrGranted, root, op).Node.After; named.Inode != file || named.Grant != holder {
			t.Errorf("%T names %d under %v", op, named.Inode, named.Grant)
		}
	}
	h.want(metadata.ErrNoGrant, root, h.writeOp(file, oneByte))

	h.head = holder
	h.ok(root, &metadata.HandOver{Inode: file, To: other})
	h.want(metadata.ErrNoGrant, root, h.writeOp(file, oneByte))
	h.head = other
	h.ok(root, h.writeOp(file, oneByte))
}

func TestReturningAnEpochEndsItsGrantsAndItsObjects(t *testing.T) {
	h := newHarness(t)
	idle, busy := h.make(root, h.top, "idle", metadata.Regular, 0o644), h.make(root, h.top, "busy", metadata.Regular, 0o644)
	late := h.writeOp(busy, oneByte)
	h.head.Epoch++
	h.ok(root, h.writeOp(busy, oneByte))
	h.ok(root, &metadata.Return{Before: h.head.Epoch})
	if h.attr(idle).Grant.Head != 0 || h.attr(busy).Grant != h.head {
		t.Error("only the grant that a write renewed should be left")
	}
	h.want(metadata.ErrNoGrant, root, late)
}

func TestAFencedHeadIsRefusedEvenAfterItAttachesAgain(t *testing.T) {
	h := newHarness(t)
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	old, late := h.head, h.writeOp(file, oneByte)
	fence := &metadata.Request{Op: &metadata.Fence{Head: old}}
	h.send(fence)
	h.want(metadata.ErrFenced, root, late)

	h.head = h.attach(old.Head)
	h.send(fence) // A late copy must not hit the new incarnation.
	h.want(metadata.ErrNoGrant, root, late)
	h.ok(root, &metadata.Acquire{Inode: file})
	h.want(metadata.ErrNoGrant, root, late)
	h.head = old
	h.want(metadata.ErrFenced, root, &metadata.Remove{Dir: h.top, Name: "f"})
}

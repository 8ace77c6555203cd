package namespace

import (
	"slices"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func (h *harness) own(op metadata.Op) *metadata.Reply {
	h.Helper()
	reply := h.send(&metadata.Request{Op: op})
	if reply.Errno != 0 {
		h.Fatalf("%T: %v", op, reply.Errno)
	}
	return reply
}

// move migrates a subtree, and calls meanwhile between the first copy and the freeze.
func (h *harness) move(dir id.Inode, to *harness, commit bool, meanwhile func()) {
	h.Helper()
	h.serial++
	txn := metadata.TxnID{Rank: h.keys.rank, Serial: h.serial}
	loan := to.own(&metadata.Admit{Txn: txn}).Loan.ID
	export := h.Export(ExportSpec{Roots: []id.Inode{dir}, Split: true, Now: h.under.Now.Std(), Limit: 1 << 17})
	defer export.Close()
	h.own(&metadata.Depart{Txn: txn, Loan: loan})
	var stages uint64
	var staged *metadata.Reply
	catchUp := func() {
		for piece := (Piece{}); !piece.CaughtUp; {
			var err error
			piece, err = export.Next()
			if err != nil {
				h.Fatal(err)
			} else if len(piece.Joined) > 0 {
				h.own(&metadata.Mark{Inodes: piece.Joined})
			}
			stages++
			staged = to.own(&metadata.Stage{Loan: loan, Serial: stages, Packed: piece.Pack()})
		}
	}
	catchUp()
	meanwhile()
	catchUp()
	export.Seal()
	h.own(&metadata.Freeze{})
	h.want(metadata.ErrBusy, root, &metadata.SetAttr{Inode: dir, Update: chmod(0)})
	catchUp()
	h.own(&metadata.Switch{Txn: txn, Commit: commit, Inodes: staged.Count, Usages: staged.Usages})
	to.own(&metadata.Settle{Loan: loan, Commit: commit})
	for _, rank := range []*harness{h, to} {
		for rank.Ledger().Migration.Phase != Settled {
			if found := h.audit(to); found != "" {
				h.Fatalf("during the clean-up: %s", found)
			}
			rank.own(&metadata.Sweep{})
		}
	}
	if found := h.audit(to); found != "" {
		h.Fatal(found)
	}
}

func TestGrantsResultsCookiesAndPendingDeletionsMoveWithASubtree(t *testing.T) {
	a, b := newHarness(t), newRank(t, 1)
	dir := a.make(root, a.top, "d", metadata.Directory, 0o755)
	granted, shredded := a.make(root, dir, "granted", metadata.Regular, 0o644), a.make(root, dir, "shredded", metadata.Regular, 0o644)
	for i := range uint64(3 * pieceRecords) {
		a.ok(root, a.writeOp(shredded, metadata.Range{Offset: 10_000 * (i + 1), Length: 1}))
	}
	remove := &metadata.Request{From: a.head, Call: "call", Op: &metadata.Remove{Dir: dir, Name: "brief"}}
	listing := &metadata.ReadDir{Dir: dir, Limit: 100}
	var before []metadata.Entry
	a.move(dir, b, true, func() {
		a.make(root, dir, "brief", metadata.FIFO, 0o644)
		a.make(root, a.make(root, dir, "late", metadata.Directory, 0o755), "later", metadata.FIFO, 0o644)
		a.send(remove)
		a.ok(root, &metadata.SetAttr{Inode: shredded, Update: resize(0)})
		before = a.ok(root, listing).Entries
	})
	if next := a.want(metadata.ErrMoved, root, &metadata.GetAttr{Inode: granted}).Rank; next != 1 || a.Ledger().Inodes != 1 || b.Ledger().Inodes != 5 {
		t.Errorf("the forward is to %d, and the ranks have %d and %d inodes", next, a.Ledger().Inodes, b.Ledger().Inodes)
	}
	if again := b.send(remove); again.Errno != 0 || !again.Replayed {
		t.Errorf("the retransmission got %+v", again)
	}
	if after := b.ok(root, listing).Entries; !slices.Equal(before, after) {
		t.Errorf("the listing %v became %v", before, after)
	}
	b.ok(root, b.writeOp(granted, oneByte))
	if here, there := len(a.collect()), len(b.collect()); there == 0 || here+there != 3*pieceRecords {
		t.Errorf("the ranks deleted %d and %d objects", here, there)
	}
}

func TestASubtreeThatReturnsMergesAndTheForwardsOfTheDeadAreDropped(t *testing.T) {
	a, b := newHarness(t), newRank(t, 1)
	dir := a.make(root, a.top, "d", metadata.Directory, 0o755)
	a.make(root, dir, "f", metadata.FIFO, 0o644)
	a.move(dir, b, false, func() {})
	if left := b.countKeys(inodeTable); left > 0 {
		t.Errorf("a move that was given up left %d keys", left)
	}
	a.move(dir, b, true, func() {})
	b.move(dir, a, true, func() {})
	if a.Ledger().Splits != 1 || b.Ledger().Splits != 0 || a.countKeys(forwardTable) != 0 || b.countKeys(forwardTable) != 2 {
		t.Errorf("the ledgers are %+v and %+v", a.Ledger(), b.Ledger())
	}
	a.ok(root, &metadata.Remove{Dir: dir, Name: "f"})
	a.ok(root, &metadata.Remove{Dir: a.top, Name: "d", IsDir: true})
	if due, _, _ := a.Tombstones(10, a.under.Age-time.Second); len(due) > 0 {
		t.Errorf("%v are due at once", due)
	}
	due, done, err := a.Tombstones(10, a.under.Age)
	b.own(&metadata.Forget{Inodes: due[1]})
	a.own(done)
	if err != nil || b.countKeys(forwardTable)+a.countKeys(tombstoneTable) > 0 {
		t.Errorf("records are left after %v, %v", due, err)
	}
}

func TestALoanHoldsItsInodesUntilItIsSettled(t *testing.T) {
	for _, commit := range []bool{false, true} {
		a, b := newHarness(t), newRank(t, 1)
		dir, txn := a.make(root, a.top, "d", metadata.Directory, 0o755), metadata.TxnID{Term: 9}
		a.make(root, a.top, "f", metadata.FIFO, 0o644)
		a.move(dir, b, true, func() {})
		rename := &metadata.Rename{Dir: a.top, Name: "f", ToDir: dir, ToName: "g"}
		loan := b.own(&metadata.Lend{Txn: txn, Want: a.want(metadata.ErrRemote, root, rename).Want}).Loan
		lookup, resolve := &metadata.Lookup{Dir: dir, Name: "g"}, &metadata.Resolve{Txn: txn, Loan: loan.ID}
		b.want(metadata.ErrBusy, root, lookup)
		if commit {
			decided := a.send(&metadata.Request{From: a.head, Op: rename, Borrowed: metadata.Borrowed{Txn: txn, Loans: []metadata.Loan{loan}}})
			a.want(metadata.ErrAgain, root, resolve)
			b.own(&decided.Settles[0])
			b.ok(root, lookup)
		} else {
			a.ok(root, resolve)
			b.own(&metadata.Settle{Loan: loan.ID})
			b.want(metadata.ErrNotFound, root, lookup)
		}
		if found := a.audit(b); found != "" || a.countKeys(scratchTable) > 0 {
			t.Errorf("the audit found %q, and %d scratch keys are left", found, a.countKeys(scratchTable))
		}
	}
}

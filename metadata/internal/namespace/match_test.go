package namespace

import (
	"testing"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Format 1 runs beside the released program, and must answer as that does.
func TestCommandsKnowOtherSpellingsFromFormat2(t *testing.T) {
	for format, want := range map[wire.Format]struct {
		create metadata.Errno
		lent   int
	}{wire.Format1: {0, 1}, wire.Format2: {metadata.ErrExists, 2}} {
		h := harnessAt(t, format)
		h.make(root, h.top, "e\u0301", metadata.FIFO, 0o644)
		h.ok(root, &metadata.Walk{Dir: h.top, Names: []string{"\u00c9"}, Fold: true})
		loan := h.ok(root, &metadata.Lend{Want: metadata.Want{Inode: h.top, Name: "\u00c9"}}).Loan
		if len(loan.Inodes) != want.lent {
			t.Errorf("at format %d the loan has the inodes %v", format, loan.Inodes)
		}
		h.ok(root, &metadata.Settle{Loan: loan.ID})
		h.want(want.create, root, &metadata.Create{Dir: h.top, Name: "\u00c9", Type: metadata.FIFO, Fold: true})
		h.ok(root, &metadata.Create{Dir: h.top, Name: "\u00e9", Type: metadata.FIFO})
	}
}

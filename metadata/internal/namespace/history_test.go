package namespace

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// history makes up commands for two ranks from a seed. It plays the heads, the router and the ranks' leaders.
type history struct {
	*testing.T
	random *rand.Rand
	ranks  [2]*replicated
	under  Conditions
	serial uint64

	heads       [2]metadata.Grant
	dirs, files []id.Inode // some are gone
	calls       []*metadata.Request
	lending     bool // a transaction is under way
	succeeded   map[string]bool
}

func newHistory(t *testing.T, seed uint64) *history {
	h := &history{
		T:         t,
		random:    rand.New(rand.NewPCG(seed, 0)),
		ranks:     [2]*replicated{newReplicated(t, 0, seed), newReplicated(t, 1, seed)},
		under:     Conditions{Now: metadata.Time{Sec: 1e9}},
		succeeded: map[string]bool{},
	}
	for i := range h.heads {
		h.heads[i].Head = id.Node(i + 1)
		h.attach(&h.heads[i])
	}
	for share := id.Share(1); share <= 2; share++ {
		h.dirs = append(h.dirs, h.own(0, &metadata.MakeRoot{Share: share}).Node.After.Inode)
	}
	return h
}

func pick[T any](h *history, from ...T) (chosen T) {
	if len(from) == 0 {
		return chosen
	}
	return from[h.random.IntN(len(from))]
}

func (h *history) oneIn(n int) bool { return h.random.IntN(n) == 0 }

func (h *history) next() uint64 {
	h.serial++
	return h.serial
}

func (h *history) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

// checkCoverage keeps the history from decaying into refusals.
func (h *history) checkCoverage() {
	const wanted = `Create Link Remove Rename SetAttr Write Rewrite Punch Claim MakeStreams Discard Purge Retrieve LetGo
		Acquire HandOver Attach Return Fence Enlist Leave Trim Collected Lend Settle Conclude
		Admit Stage Depart Mark Freeze Switch Sweep Pin Rejoin Forget Forgotten`
	for name := range strings.FieldsSeq(wanted) {
		if !h.succeeded["*metadata."+name] {
			h.Errorf("no %s succeeded", name)
		}
	}
	if period := h.ranks[0].leader.Ledger().Period; period < 3 {
		h.Errorf("no results have expired by period %d", period)
	}
}

func (h *history) step() {
	h.under.Full = h.oneIn(40)
	h.under.Age += time.Duration(h.random.IntN(3000)) * time.Millisecond
	h.under.Now.Sec += pick[int64](h, 0, 0, 1, 1, 10, -5)
	switch {
	case h.oneIn(50):
		h.migrate()
	case h.oneIn(100):
		h.shred()
	case h.oneIn(30):
		h.changeHeads()
	case h.oneIn(20):
		h.keepHouse(pick[id.Rank](h, 0, 1))
	default:
		h.call()
	}
}

func (h *history) send(rank id.Rank, request *metadata.Request) *metadata.Reply {
	if _, isQuery := request.Op.(metadata.Query); isQuery {
		return h.ranks[rank].leader.send(request)
	}
	reply := h.ranks[rank].apply(h.under, request)
	if reply.Errno == 0 {
		h.succeeded[fmt.Sprintf("%T", request.Op)] = true
	}
	return reply
}

// own sends an operation of a leader's own.
func (h *history) own(rank id.Rank, op metadata.Op) *metadata.Reply {
	return h.send(rank, &metadata.Request{Op: op})
}

// route starts at the rank that minted the target, and follows a forward.
func (h *history) route(request *metadata.Request) (*metadata.Reply, id.Rank) {
	rank := id.Rank(request.Op.Target() >> 20)
	reply := h.send(rank, request)
	if reply.Errno == metadata.ErrMoved {
		rank = reply.Rank
		reply = h.send(rank, request)
	}
	return reply, rank
}

// carryOut routes a command, and borrows for it.
func (h *history) carryOut(request *metadata.Request) *metadata.Reply {
	reply, rank := h.route(request)
	if reply.Errno == metadata.ErrRemote && !h.lending {
		return h.transact(rank, *request, reply)
	}
	return reply
}

func (h *history) transact(rank id.Rank, request metadata.Request, reply *metadata.Reply) *metadata.Reply {
	h.lending = true
	defer func() { h.lending = false }()
	held := &request.Borrowed
	held.Txn = metadata.TxnID{Rank: rank, Serial: h.next()}
	for reply.Errno == metadata.ErrRemote {
		lend := &metadata.Request{Op: &metadata.Lend{Txn: held.Txn, Want: reply.Want}}
		var lent *metadata.Reply
		if reply.Want.Inode == 0 {
			lent = h.send(1-rank, lend)
		} else {
			lent, _ = h.route(lend)
		}
		if lent.Errno != 0 && lent.Errno != metadata.ErrStale {
			break
		}
		if lent.Errno == 0 {
			held.Loans = append(held.Loans, lent.Loan)
		} else {
			held.Gone = append(held.Gone, reply.Want.Inode)
		}
		h.meanwhile()
		reply = h.send(rank, &request)
	}
	h.meanwhile()
	for _, settle := range reply.Settles {
		h.own(settle.Loan.Rank, &settle)
	}
	for _, loan := range held.Loans { // This aborts those that no decision has settled.
		h.own(loan.ID.Rank, &metadata.Settle{Loan: loan.ID})
	}
	h.own(rank, &metadata.Conclude{Txns: []metadata.TxnID{held.Txn}})
	return reply
}

// meanwhile lets clients in between the steps of a transaction or a migration.
func (h *history) meanwhile() {
	for range h.random.IntN(3) {
		h.call()
	}
}

func (h *history) migrate() {
	dir := pick(h, h.dirs...)
	if found, from := h.route(&metadata.Request{Op: &metadata.GetAttr{Inode: dir}}); found.Errno == 0 {
		h.move(ExportSpec{Roots: []id.Inode{dir}, Split: true}, from)
	}
}

// move gives some migrations up, and lets others leave strays behind.
func (h *history) move(spec ExportSpec, from id.Rank) {
	h.under.Full = false
	to := 1 - from
	txn := metadata.TxnID{Rank: from, Serial: h.next()}
	loan := h.own(to, &metadata.Admit{Txn: txn}).Loan.ID
	spec.Now = h.under.Now.Std()
	spec.Limit = pick(h, 5, 1000, 1000)
	export := h.ranks[from].leader.Export(spec)
	defer export.Close()
	h.own(from, &metadata.Depart{Txn: txn, Loan: loan})
	var stages uint64
	var staged *metadata.Reply
	catchUp := func() {
		h.meanwhile()
		for {
			piece, err := export.Next()
			h.must(err)
			if len(piece.Joined) > 0 {
				h.own(from, &metadata.Mark{Inodes: piece.Joined})
			}
			stages++
			staged = h.own(to, &metadata.Stage{Loan: loan, Serial: stages, Packed: piece.Pack()})
			if piece.CaughtUp {
				return
			}
		}
	}
	catchUp()
	catchUp()
	export.Seal()
	h.own(from, &metadata.Freeze{})
	catchUp()
	commit := !h.oneIn(4)
	h.own(from, &metadata.Switch{Txn: txn, Commit: commit, Inodes: staged.Count, Usages: staged.Usages})
	h.meanwhile()
	h.own(to, &metadata.Settle{Loan: loan, Commit: commit})
	h.own(from, &metadata.Conclude{Txns: []metadata.TxnID{txn}})
	for _, rank := range []id.Rank{from, to} {
		for h.ranks[rank].leader.Ledger().Migration.Phase != Settled {
			h.meanwhile()
			h.own(rank, &metadata.Sweep{})
		}
	}
}

func (h *history) attach(head *metadata.Grant) {
	head.Epoch = h.send(0, &metadata.Request{From: metadata.Grant{Head: head.Head}, Op: &metadata.Attach{}}).Epoch
}

func (h *history) changeHeads() {
	head := &h.heads[h.random.IntN(len(h.heads))]
	switch h.random.IntN(3) {
	case 0:
		h.own(0, &metadata.Fence{Head: *head})
		h.meanwhile()
		h.attach(head)
	case 1:
		head.Epoch++
		h.send(0, &metadata.Request{From: *head, Op: &metadata.Return{Before: head.Epoch}})
	default:
		ticket := fmt.Sprint(h.next())
		guest := metadata.Grant{Head: h.own(0, &metadata.Enlist{Ticket: ticket}).Heads[0].Head}
		guest.Epoch = h.send(0, &metadata.Request{From: guest, Op: &metadata.Attach{Ticket: ticket}}).Epoch
		h.send(0, &metadata.Request{From: guest, Op: &metadata.Leave{}})
	}
	h.own(1, &metadata.LearnHeads{Heads: h.own(0, &metadata.ListHeads{}).Heads})
}

// keepHouse does one round of a leader's duties.
func (h *history) keepHouse(rank id.Rank) {
	m := h.ranks[rank].leader.Machine
	trimming, err := m.Trimming(1)
	h.must(err)
	for _, ino := range trimming {
		h.own(rank, &metadata.Trim{Inode: ino})
	}
	_, collected, err := m.Garbage(8)
	h.must(err)
	h.own(rank, collected)
	abandoned, err := m.Abandoned()
	h.must(err)
	for _, ino := range abandoned {
		h.own(rank, &metadata.LetGo{Inode: ino})
	}
	discards, err := m.Discards(2)
	h.must(err)
	for _, dir := range discards {
		request := metadata.Request{Op: &metadata.Discard{Dir: dir}}
		if reply := h.send(rank, &request); reply.Errno == metadata.ErrRemote {
			h.transact(rank, request, reply)
		}
	}
	due, forgotten, err := m.Tombstones(8, h.under.Age-metadata.ResultLife)
	h.must(err)
	for _, other := range slices.Sorted(maps.Keys(due)) {
		h.own(other, &metadata.Forget{Inodes: due[other]})
	}
	h.own(rank, forgotten)
	h.emptyTrash(rank)
	h.moveStrays(rank)
}

// emptyTrash purges or restores one inode.
func (h *history) emptyTrash(rank id.Rank) {
	trashed := h.own(rank, &metadata.ListTrash{Share: pick[id.Share](h, 1, 2)}).Trashed
	if len(trashed) == 0 {
		return
	}
	deletion := pick(h, trashed...).Deletion
	if h.oneIn(2) {
		h.own(rank, &metadata.Purge{Deletion: deletion})
		return
	}
	head := pick(h, h.heads[:]...)
	h.send(rank, &metadata.Request{From: head, Op: &metadata.Retrieve{Deletion: deletion}})
	h.carryOut(&metadata.Request{From: head, Op: &metadata.Link{Dir: h.dir(), Name: h.name(), Inode: deletion.Inode, Restore: true}})
	h.carryOut(&metadata.Request{From: head, Op: &metadata.LetGo{Inode: deletion.Inode}}) // in case that was refused
}

func (h *history) moveStrays(rank id.Rank) {
	byParent, err := h.ranks[rank].leader.Strays(8)
	h.must(err)
	parent := pick(h, slices.Sorted(maps.Keys(byParent))...)
	if parent == 0 {
		return
	}
	found, owner := h.route(&metadata.Request{Op: &metadata.GetAttr{Inode: parent}})
	switch {
	case found.Errno != 0:
		h.own(rank, &metadata.Rejoin{Inodes: byParent[parent], Lost: []id.Inode{parent}})
	case owner == rank:
		h.own(rank, &metadata.Rejoin{Inodes: byParent[parent]})
	default:
		h.move(ExportSpec{Roots: byParent[parent]}, rank)
	}
}

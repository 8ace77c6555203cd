package rank

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const (
	maxTransactions = 256 // at once
	// lendTimeout is how long a transaction sits on its loans while it waits for one more.
	lendTimeout     = time.Second
	maxConflictRest = 200 * time.Millisecond
	// A loan that is still there after this long is asked about.
	resolveInterval = 200 * time.Millisecond
	decisionBatch   = 256
)

// transactions are those that a leader coordinates.
type transactions struct {
	// room is shared by those that may decide, and taken whole by an audit.
	room *semaphore.Weighted

	mu     sync.Mutex
	serial uint64
	active map[metadata.TxnID]bool
	// settled holds those that only have their decision left to drop.
	settled map[metadata.TxnID]bool
	// turns keeps the transactions of one directory from aborting each other.
	turns  map[id.Inode]chan struct{}
	spread id.Rank // the last to get a new directory
}

func newTransactions() transactions {
	return transactions{
		room: semaphore.NewWeighted(maxTransactions), active: map[metadata.TxnID]bool{}, settled: map[metadata.TxnID]bool{}, turns: map[id.Inode]chan struct{}{},
	}
}

// begin returns a transaction that others will wait for until end is called.
func (g *reign) begin() (txn metadata.TxnID, end func()) {
	t := &g.txns
	t.mu.Lock()
	defer t.mu.Unlock()
	t.serial++
	txn = metadata.TxnID{Rank: g.hosted.Rank, Term: g.Term(), Serial: t.serial}
	t.active[txn] = true
	return txn, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.active, txn)
	}
}

func (t *transactions) status(txn metadata.TxnID) (active, settled bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.active[txn], t.settled[txn]
}

func (t *transactions) takeTurn(ctx context.Context, dir id.Inode) (done func(), err error) {
	for {
		t.mu.Lock()
		current := t.turns[dir]
		if current == nil {
			mine := make(chan struct{})
			t.turns[dir] = mine
			t.mu.Unlock()
			return func() {
				t.mu.Lock()
				defer t.mu.Unlock()
				delete(t.turns, dir)
				close(mine)
			}, nil
		}
		t.mu.Unlock()
		select {
		case <-current:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// transact carries out a command that needs other ranks. After a conflict it
// gives everything back, and starts again a random while later.
func (g *reign) transact(ctx context.Context, request metadata.Request, want metadata.Want) (*metadata.Reply, error) {
	for rest := time.Millisecond; ; rest = min(2*rest, maxConflictRest) {
		reply, err := g.attempt(ctx, &request, want)
		if err != nil || reply.Errno != metadata.ErrBusy {
			return reply, err
		}
		if err := g.pause(ctx, rand.N(rest)); err != nil {
			return nil, err
		}
		reply, err = g.do(ctx, &request)
		if err != nil || reply.Errno != metadata.ErrRemote && reply.Errno != metadata.ErrBusy {
			return reply, err
		}
		if reply.Errno == metadata.ErrRemote {
			want = reply.Want
		}
	}
}

func (g *reign) attempt(ctx context.Context, request *metadata.Request, want metadata.Want) (*metadata.Reply, error) {
	done, err := g.txns.takeTurn(ctx, request.Op.Target())
	if err != nil {
		return nil, err
	}
	defer done()
	if err := g.txns.room.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer g.txns.room.Release(1)
	txn, end := g.begin()
	defer end()
	borrowing := *request
	borrowing.Borrowed.Txn = txn
	reply := &metadata.Reply{Errno: metadata.ErrRemote, Want: want}
	for reply.Errno == metadata.ErrRemote {
		reply.Errno = g.borrow(ctx, &borrowing, reply.Want)
		if reply.Errno != 0 {
			break
		}
		// Under the reign's context the outcome is known, or else this leader can no longer be asked for it.
		reply, err = g.do(g, &borrowing)
		if err != nil {
			return nil, replica.ErrNotLeader
		}
	}
	if reply.Settles != nil {
		g.deliver(g, txn, reply.Settles)
		return reply, nil
	}
	aborts := make([]metadata.Settle, len(borrowing.Borrowed.Loans))
	for i, loan := range borrowing.Borrowed.Loans {
		aborts[i].Loan = loan.ID
	}
	g.settle(g, aborts)
	return reply, nil
}

// borrow adds what a command wants to its request, or fails with ErrBusy.
func (g *reign) borrow(ctx context.Context, request *metadata.Request, want metadata.Want) metadata.Errno {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	held, lend := &request.Borrowed, &metadata.Lend{Txn: request.Borrowed.Txn, Want: want}
	if create, is := request.Op.(*metadata.Create); is && want.Inode == 0 {
		if rank := g.nextForSpread(); rank != g.hosted.Rank {
			if reply, err := g.router.Ask(ctx, rank, lend); err == nil {
				held.Loans = append(held.Loans, reply.Loan)
				return 0
			}
		}
		here := *create // It is this rank's turn, or the other cannot take it.
		here.Spread, request.Op = 0, &here
		return 0
	}
	switch reply, _, err := g.router.follow(ctx, &metadata.Request{Op: lend}); {
	case err == nil && reply.Errno == 0:
		held.Loans = append(held.Loans, reply.Loan)
	case err == nil && reply.Errno == metadata.ErrStale:
		held.Gone = append(held.Gone, want.Inode)
	default:
		return metadata.ErrBusy
	}
	return 0
}

func (g *reign) nextForSpread() id.Rank {
	g.txns.mu.Lock()
	defer g.txns.mu.Unlock()
	g.txns.spread++
	return (g.hosted.Rank + g.txns.spread) % id.Rank(len(g.mesh.Map().Ranks))
}

// settle reports whether every loan is known to have ended.
func (g *reign) settle(ctx context.Context, settles []metadata.Settle) bool {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	var calls errgroup.Group
	for _, s := range settles {
		calls.Go(func() error {
			_, err := g.router.Ask(ctx, s.Loan.Rank, &s)
			return err
		})
	}
	return calls.Wait() == nil
}

// deliver tells the lenders of a decision. Failing that, finishTransactions does.
func (g *reign) deliver(ctx context.Context, txn metadata.TxnID, settles []metadata.Settle) {
	if g.settle(ctx, settles) {
		g.txns.mu.Lock()
		defer g.txns.mu.Unlock()
		g.txns.settled[txn] = true
	}
}

// finishTransactions delivers the decisions that nobody else is, a predecessor's too, and drops them.
func (g *reign) finishTransactions(ctx context.Context) (bool, error) {
	decisions, err := g.hosted.Machine.Decisions(decisionBatch)
	var deliveries sync.WaitGroup
	for _, d := range decisions {
		if active, settled := g.txns.status(d.Txn); !active && !settled {
			deliveries.Go(func() { g.deliver(ctx, d.Txn, d.Settles) })
		}
	}
	deliveries.Wait()
	g.txns.mu.Lock()
	done := &metadata.Conclude{Txns: slices.Collect(maps.Keys(g.txns.settled))}
	clear(g.txns.settled)
	g.txns.mu.Unlock()
	if err != nil || len(done.Txns) == 0 {
		return false, err
	}
	return false, g.propose(ctx, done)
}

// resolve looks at what is active first, because a transaction is decided before it ends.
func (g *reign) resolve(ctx context.Context, request *metadata.Request, op *metadata.Resolve) (*metadata.Reply, error) {
	if active, _ := g.txns.status(op.Txn); active {
		return &metadata.Reply{Errno: metadata.ErrAgain}, nil
	}
	return g.do(ctx, request)
}

// resolveLoans ends the loans whose transactions have been given up.
func (g *reign) resolveLoans(ctx context.Context) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	loans := g.hosted.Machine.Loans()
	var questions sync.WaitGroup
	for loan, txn := range loans {
		if _, old := g.oldLoans[loan]; old {
			questions.Go(func() {
				if _, err := g.router.Ask(ctx, txn.Rank, &metadata.Resolve{Txn: txn, Loan: loan}); err == nil {
					_ = g.propose(ctx, &metadata.Settle{Loan: loan}) // The next round asks again.
				}
			})
		}
	}
	questions.Wait()
	g.oldLoans = loans
	return false, nil
}

// holdTransactions returns once none that this rank coordinates is half done, and keeps it so until release.
func (g *reign) holdTransactions(ctx context.Context) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, holdLimit)
	defer cancel()
	errSlow := errors.New("a transaction is waiting for another rank")
	if g.txns.room.Acquire(ctx, maxTransactions) != nil {
		return nil, errSlow
	}
	release = func() { g.txns.room.Release(maxTransactions) }
	for g.hosted.Machine.Ledger().Decisions > 0 {
		if g.pause(ctx, 5*time.Millisecond) != nil {
			release()
			return nil, errSlow
		}
	}
	return release, nil
}

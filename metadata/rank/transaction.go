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
	// lendTimeout is how long a transaction keeps its loans while it waits for one more.
	lendTimeout      = time.Second
	maxConflictPause = 200 * time.Millisecond
	// A loan that is still there after this long is asked about.
	resolveInterval = 200 * time.Millisecond
	decisionBatch   = 256
)

// transactions are those that a leader coordinates.
type transactions struct {
	// slots has one for each transaction that may yet be decided. An audit takes them all, to hold new ones back.
	slots *semaphore.Weighted

	mu     sync.Mutex // guards the fields below
	serial uint64
	active map[metadata.TxnID]bool
	// settled holds those whose lenders have all been told, so that only the stored decision is left to drop.
	settled map[metadata.TxnID]bool
	// turns keeps the transactions of one directory from aborting each other.
	turns  map[id.Inode]chan struct{}
	spread id.Rank // counts spread directories, to give each rank its turn
}

func newTransactions() transactions {
	return transactions{
		slots:   semaphore.NewWeighted(maxTransactions),
		active:  map[metadata.TxnID]bool{},
		settled: map[metadata.TxnID]bool{},
		turns:   map[id.Inode]chan struct{}{},
	}
}

// begin returns a transaction that others will wait for until end is called.
func (l *leader) begin() (txn metadata.TxnID, end func()) {
	t := &l.txns
	t.mu.Lock()
	defer t.mu.Unlock()
	t.serial++
	txn = metadata.TxnID{Rank: l.hosted.Rank, Term: l.Term(), Serial: t.serial}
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
func (l *leader) transact(ctx context.Context, request metadata.Request, want metadata.Want) (*metadata.Reply, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, maxConflictPause) {
		reply, err := l.attempt(ctx, &request, want)
		if err != nil || reply.Errno != metadata.ErrBusy {
			return reply, err
		}
		if err := l.pause(ctx, rand.N(pause)); err != nil {
			return nil, err
		}
		reply, err = l.do(ctx, &request)
		if err != nil || reply.Errno != metadata.ErrRemote && reply.Errno != metadata.ErrBusy {
			return reply, err
		}
		if reply.Errno == metadata.ErrRemote {
			want = reply.Want
		}
	}
}

func (l *leader) attempt(ctx context.Context, request *metadata.Request, want metadata.Want) (*metadata.Reply, error) {
	done, err := l.txns.takeTurn(ctx, request.Op.Target())
	if err != nil {
		return nil, err
	}
	defer done()
	if err := l.txns.slots.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer l.txns.slots.Release(1)
	txn, end := l.begin()
	defer end()
	borrowing := *request
	borrowing.Borrowed.Txn = txn
	reply := &metadata.Reply{Errno: metadata.ErrRemote, Want: want}
	for reply.Errno == metadata.ErrRemote {
		reply.Errno = l.borrow(ctx, &borrowing, reply.Want)
		if reply.Errno != 0 {
			break
		}
		// The caller must not cancel this. Either the outcome becomes known, or the
		// leadership ends, and the lenders ask the successor for it.
		reply, err = l.do(l, &borrowing)
		if err != nil {
			return nil, replica.ErrNotLeader
		}
	}
	if reply.Settles != nil {
		l.deliver(l, txn, reply.Settles)
		return reply, nil
	}
	aborts := make([]metadata.Settle, len(borrowing.Borrowed.Loans))
	for i, loan := range borrowing.Borrowed.Loans {
		aborts[i].Loan = loan.ID
	}
	l.settle(l, aborts)
	return reply, nil
}

// borrow adds what a command wants to its request, or fails with ErrBusy.
func (l *leader) borrow(ctx context.Context, request *metadata.Request, want metadata.Want) metadata.Errno {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	held := &request.Borrowed
	lend := &metadata.Lend{Txn: request.Borrowed.Txn, Want: want}
	if create, is := request.Op.(*metadata.Create); is && want.Inode == 0 {
		if rank := l.nextForSpread(); rank != l.hosted.Rank {
			if reply, err := l.router.Ask(ctx, rank, lend); err == nil {
				held.Loans = append(held.Loans, reply.Loan)
				return 0
			}
		}
		here := *create // It is this rank's turn, or the other cannot take it.
		here.Spread = 0
		request.Op = &here
		return 0
	}
	reply, _, err := l.router.follow(ctx, &metadata.Request{Op: lend})
	switch {
	case err == nil && reply.Errno == 0:
		held.Loans = append(held.Loans, reply.Loan)
	case err == nil && reply.Errno == metadata.ErrStale:
		held.Gone = append(held.Gone, want.Inode)
	default:
		return metadata.ErrBusy
	}
	return 0
}

func (l *leader) nextForSpread() id.Rank {
	l.txns.mu.Lock()
	defer l.txns.mu.Unlock()
	l.txns.spread++
	return (l.hosted.Rank + l.txns.spread) % id.Rank(len(l.cluster.Map().Ranks))
}

// settle ends loans at their lenders, and reports whether all have confirmed that.
func (l *leader) settle(ctx context.Context, settles []metadata.Settle) bool {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	var calls errgroup.Group
	for _, s := range settles {
		calls.Go(func() error {
			_, err := l.router.Ask(ctx, s.Loan.Rank, &s)
			return err
		})
	}
	return calls.Wait() == nil
}

// deliver tells the lenders of a decision. Failing that, finishTransactions does.
func (l *leader) deliver(ctx context.Context, txn metadata.TxnID, settles []metadata.Settle) {
	if l.settle(ctx, settles) {
		l.txns.mu.Lock()
		defer l.txns.mu.Unlock()
		l.txns.settled[txn] = true
	}
}

// finishTransactions delivers the decisions of transactions that are no longer active,
// including an earlier leader's, and drops those that have been delivered.
func (l *leader) finishTransactions(ctx context.Context) (bool, error) {
	decisions, err := l.hosted.Machine.Decisions(decisionBatch)
	var deliveries sync.WaitGroup
	for _, d := range decisions {
		if active, settled := l.txns.status(d.Txn); !active && !settled {
			deliveries.Go(func() { l.deliver(ctx, d.Txn, d.Settles) })
		}
	}
	deliveries.Wait()
	l.txns.mu.Lock()
	done := &metadata.Conclude{Txns: slices.Collect(maps.Keys(l.txns.settled))}
	clear(l.txns.settled)
	l.txns.mu.Unlock()
	if err != nil || len(done.Txns) == 0 {
		return false, err
	}
	return false, l.propose(ctx, done)
}

// resolve tells a lender what became of a transaction. One that is not active can no longer
// be decided, so it is safe to read the stored decisions after that check, but not before.
func (l *leader) resolve(ctx context.Context, request *metadata.Request, op *metadata.Resolve) (*metadata.Reply, error) {
	if active, _ := l.txns.status(op.Txn); active {
		return &metadata.Reply{Errno: metadata.ErrAgain}, nil
	}
	return l.do(ctx, request)
}

// resolveLoans ends the loans whose transactions have been given up.
func (l *leader) resolveLoans(ctx context.Context) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, lendTimeout)
	defer cancel()
	loans := l.hosted.Machine.Loans()
	var questions sync.WaitGroup
	for loan, txn := range loans {
		if _, old := l.oldLoans[loan]; old {
			questions.Go(func() { l.resolveLoan(ctx, loan, txn) })
		}
	}
	questions.Wait()
	l.oldLoans = loans
	return false, nil
}

// resolveLoan ignores failures, because the next round asks again.
func (l *leader) resolveLoan(ctx context.Context, loan metadata.LoanID, txn metadata.TxnID) {
	if _, err := l.router.Ask(ctx, txn.Rank, &metadata.Resolve{Txn: txn, Loan: loan}); err == nil {
		_ = l.propose(ctx, &metadata.Settle{Loan: loan})
	}
}

// holdTransactions waits until no transaction that this rank coordinates is half done,
// and holds new ones back until release.
func (l *leader) holdTransactions(ctx context.Context) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, holdLimit)
	defer cancel()
	errSlow := errors.New("a transaction is waiting for another rank")
	if l.txns.slots.Acquire(ctx, maxTransactions) != nil {
		return nil, errSlow
	}
	release = func() { l.txns.slots.Release(maxTransactions) }
	for l.hosted.Machine.Ledger().Decisions > 0 {
		if l.pause(ctx, 5*time.Millisecond) != nil {
			release()
			return nil, errSlow
		}
	}
	return release, nil
}

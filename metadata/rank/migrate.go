package rank

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const (
	// maxMigrated bounds a migration's inodes, and so its memory. The rest of a larger subtree follows in further ones.
	maxMigrated  = 1 << 17
	stageTimeout = 10 * time.Second
	// freezeLimit is how long clients wait for a target that does not answer, before the migration is given up.
	freezeLimit = 2 * time.Second
	retryPause  = 20 * time.Millisecond
)

// migration is one attempt to move inodes away.
type migration struct {
	*leader
	txn    metadata.TxnID
	loan   metadata.LoanID
	export *namespace.Export
	stages uint64
	staged uint64 // inodes
	usages metadata.Usages
	frozen time.Duration
}

// migrate moves inodes to a rank. It fails with ErrMigrating if either has another migration.
func (l *leader) migrate(ctx context.Context, spec namespace.ExportSpec, to id.Rank) (*migration, error) {
	select {
	case l.migrating <- struct{}{}:
		defer func() { <-l.migrating }()
	default:
		return nil, metadata.ErrMigrating
	}
	if l.hosted.Machine.Ledger().Migration.Phase != namespace.Settled {
		return nil, metadata.ErrMigrating
	}
	txn, end := l.begin()
	defer end()
	m := &migration{leader: l, txn: txn}
	admit := &metadata.Admit{Txn: txn}
	spec.Now = l.env.Now()
	spec.Limit = maxMigrated
	if spec.Split {
		admit.Splits = uint32(len(spec.Roots))
	}
	reply, err := m.askTarget(ctx, to, admit)
	if err != nil {
		return nil, err
	}
	m.loan = reply.Loan.ID
	m.export = l.hosted.Machine.Export(spec)
	defer m.export.Close()
	err = m.run(ctx)
	if err != nil {
		m.abort(err)
	}
	return m, err
}

func (m *migration) run(ctx context.Context) error {
	if err := m.propose(m.leader, &metadata.Depart{Txn: m.txn, Loan: m.loan}); err != nil {
		return err
	}
	if err := m.copy(ctx); err != nil {
		return err
	}
	return m.switchOver(ctx)
}

// abort tells the target to drop what it has staged, but only once that is sure to be right.
// A Switch whose outcome was lost may yet commit, so the source must first commit its refusal.
func (m *migration) abort(cause error) {
	if m.Err() != nil {
		return // The successor gives it up.
	}
	if !errors.Is(cause, metadata.ErrMigrating) { // With that error, Depart was refused and there is nothing to decide.
		if err := m.propose(m.leader, &metadata.Switch{Txn: m.txn}); err != nil {
			return
		}
	}
	m.settle(m.leader, []metadata.Settle{{Loan: m.loan}})
}

func (m *migration) askTarget(ctx context.Context, to id.Rank, op metadata.Op) (*metadata.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, stageTimeout)
	defer cancel()
	stop := context.AfterFunc(m.leader, cancel)
	defer stop()
	reply, err := m.router.Ask(ctx, to, op)
	if ctx.Err() != nil && err != nil {
		err = fmt.Errorf("rank %d does not answer", to)
	}
	return reply, err
}

// copy ships pieces until one has caught up.
func (m *migration) copy(ctx context.Context) error {
	for {
		piece, err := m.export.Next()
		if err != nil {
			return err
		}
		if len(piece.Joined) > 0 {
			if err := m.propose(m.leader, &metadata.Mark{Inodes: piece.Joined}); err != nil {
				return err
			}
		}
		m.stages++
		reply, err := m.askTarget(ctx, m.loan.Rank, &metadata.Stage{Loan: m.loan, Serial: m.stages, Packed: piece.Pack()})
		if err != nil {
			return err
		}
		m.staged, m.usages = reply.Count, reply.Usages
		if piece.CaughtUp {
			return nil
		}
	}
}

// switchOver freezes the inodes, copies their last changes, and commits the change of owner.
func (m *migration) switchOver(ctx context.Context) error {
	if err := m.txns.slots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.txns.slots.Release(1)
	// Changes have piled up if the last piece was large or the wait was long. Copying them now keeps the freeze short.
	if err := m.copy(ctx); err != nil {
		return err
	}
	m.export.Seal()
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, freezeLimit)
	defer cancel()
	if err := m.freeze(ctx); err != nil {
		return err
	}
	if err := m.copy(ctx); err != nil {
		return err
	}
	reply, err := m.doOwn(m.leader, &metadata.Switch{Txn: m.txn, Commit: true, Inodes: m.staged, Usages: m.usages})
	if err != nil {
		return err
	}
	m.deliver(m.leader, m.txn, reply.Settles)
	m.frozen = time.Since(began)
	return nil
}

// freeze returns once the inodes are frozen and none of them is on loan.
func (m *migration) freeze(ctx context.Context) error {
	for {
		err := m.propose(m.leader, &metadata.Freeze{})
		if !errors.Is(err, metadata.ErrBusy) {
			return err
		}
		if m.pause(ctx, time.Millisecond) != nil {
			return err
		}
	}
}

// moveSubtrees is migrate for new split points, and keeps the history.
func (l *leader) moveSubtrees(ctx context.Context, dirs []id.Inode, to id.Rank, reason string) (coordination.Move, error) {
	m, err := l.migrate(ctx, namespace.ExportSpec{Roots: dirs, Split: true}, to)
	if errors.Is(err, metadata.ErrMigrating) {
		return coordination.Move{}, err
	}
	move := coordination.Move{Time: l.env.Now().UTC(), From: l.hosted.Rank, To: to, Reason: reason, Paths: []string{}}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	for _, dir := range dirs {
		if path, err := l.router.Path(ctx, dir); err == nil {
			move.Paths = append(move.Paths, path)
		}
	}
	if err != nil {
		move.Error = err.Error()
		l.hosted.server.moves.WithLabelValues("abandoned").Inc()
		l.env.Log.Warn("gave up moving subtrees", "from", move.From, "to", to, "paths", move.Paths, "reason", reason, "error", err)
	} else {
		move.Inodes = m.staged
		move.FrozenMS = float64(m.frozen.Microseconds()) / 1000
		l.hosted.server.moves.WithLabelValues("done").Inc()
		l.env.Log.Info("moved subtrees",
			"from", move.From, "to", to, "paths", move.Paths, "inodes", m.staged, "frozen", m.frozen, "reason", reason)
	}
	if err := l.cluster.RecordMove(ctx, move); err != nil {
		l.env.Log.Debug("cannot add a move to the history", "error", err)
	}
	return move, err
}

// migrateOnRequest waits its turn. The reply's Count is the inodes that moved.
func (l *leader) migrateOnRequest(ctx context.Context, op *metadata.Migrate) (*metadata.Reply, error) {
	for {
		reply, err := l.carryOut(ctx, &metadata.Request{Op: &metadata.GetAttr{Inode: op.Dir}})
		switch {
		case err != nil || reply.Errno != 0 || op.To == l.hosted.Rank:
			return reply, err
		case reply.Node.After.Type != metadata.Directory:
			return &metadata.Reply{Errno: metadata.ErrNotDir}, nil
		}
		move, err := l.moveSubtrees(ctx, []id.Inode{op.Dir}, op.To, "an operator asked")
		errno, refused := errors.AsType[metadata.Errno](err)
		if !refused {
			return &metadata.Reply{Count: move.Inodes}, err
		}
		if errno != metadata.ErrMigrating && errno != metadata.ErrBusy {
			return &metadata.Reply{Errno: errno}, nil
		}
		if err := l.pause(ctx, retryPause+rand.N(retryPause)); err != nil {
			return nil, err
		}
	}
}

// cleanUpMigration takes a step in tidying the keys of a migration that is over.
// It also gives up one that an earlier leader had not decided.
func (l *leader) cleanUpMigration(ctx context.Context) (bool, error) {
	m := l.hosted.Machine.Ledger().Migration
	switch {
	case m.Phase.Over():
		return true, l.propose(ctx, &metadata.Sweep{})
	case m.Phase.Undecided() && m.Txn.Term != l.Term():
		l.env.Log.Info("giving up a migration that the last leader began", "from", l.hosted.Rank, "to", m.Loan.Rank)
		return true, l.propose(ctx, &metadata.Switch{Txn: m.Txn})
	}
	return false, nil
}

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
	// maxCargo bounds a migration's memory. The rest of a larger subtree follows in further ones.
	maxCargo     = 1 << 17
	stageTimeout = 10 * time.Second
	// freezeLimit is how long clients wait for a target that does not answer, before the migration is given up.
	freezeLimit = 2 * time.Second
	retryPause  = 20 * time.Millisecond
)

// migration is one attempt to move inodes away.
type migration struct {
	*reign
	txn    metadata.TxnID
	loan   metadata.LoanID
	export *namespace.Export
	stages uint64
	staged uint64 // inodes
	usages metadata.Usages
	frozen time.Duration
}

// migrate moves inodes to a rank. It fails with ErrMigrating if either has another migration.
func (g *reign) migrate(ctx context.Context, cargo namespace.Cargo, to id.Rank) (*migration, error) {
	select {
	case g.migrating <- struct{}{}:
		defer func() { <-g.migrating }()
	default:
		return nil, metadata.ErrMigrating
	}
	if g.hosted.Machine.Ledger().Migration.Phase != namespace.Settled {
		return nil, metadata.ErrMigrating
	}
	txn, end := g.begin()
	defer end()
	m, admit := &migration{reign: g, txn: txn}, &metadata.Admit{Txn: txn}
	cargo.Now, cargo.Limit = time.Now(), maxCargo
	if cargo.Split {
		admit.Splits = uint32(len(cargo.Roots))
	}
	reply, err := m.askTarget(ctx, to, admit)
	if err != nil {
		return nil, err
	}
	m.loan, m.export = reply.Loan.ID, g.hosted.Machine.Export(cargo)
	defer m.export.Close()
	err = g.propose(g, &metadata.Depart{Txn: txn, Loan: m.loan})
	if err == nil {
		err = m.copy(ctx)
		if err == nil {
			err = m.switchOver(ctx)
		}
	}
	// A Switch that was lost with its reign may yet commit. Only a refusal that is itself committed is sure.
	if err != nil && g.Err() == nil && (errors.Is(err, metadata.ErrMigrating) || g.propose(g, &metadata.Switch{Txn: txn}) == nil) {
		g.settle(g, []metadata.Settle{{Loan: m.loan}})
	}
	return m, err
}

func (m *migration) askTarget(ctx context.Context, to id.Rank, op metadata.Op) (*metadata.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, stageTimeout)
	defer cancel()
	defer context.AfterFunc(m.reign, cancel)()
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
		if err == nil && len(piece.Joined) > 0 {
			err = m.propose(m.reign, &metadata.Mark{Inodes: piece.Joined})
		}
		if err != nil {
			return err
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

func (m *migration) switchOver(ctx context.Context) error {
	if err := m.txns.room.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.txns.room.Release(1)
	// The last piece may have been large, or the wait long, so a short one goes ahead of the freeze.
	if err := m.copy(ctx); err != nil {
		return err
	}
	m.export.Seal()
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, freezeLimit)
	defer cancel()
	err := m.propose(m.reign, &metadata.Freeze{})
	for errors.Is(err, metadata.ErrBusy) && m.pause(ctx, time.Millisecond) == nil {
		err = m.propose(m.reign, &metadata.Freeze{})
	}
	if err == nil {
		err = m.copy(ctx)
	}
	if err != nil {
		return err
	}
	reply, err := m.own(m.reign, &metadata.Switch{Txn: m.txn, Commit: true, Inodes: m.staged, Usages: m.usages})
	if err == nil {
		m.deliver(m.reign, m.txn, reply.Settles)
		m.frozen = time.Since(began)
	}
	return err
}

// moveSubtrees is migrate for new split points, and keeps the history.
func (g *reign) moveSubtrees(ctx context.Context, dirs []id.Inode, to id.Rank, reason string) (coordination.Move, error) {
	m, err := g.migrate(ctx, namespace.Cargo{Roots: dirs, Split: true}, to)
	if errors.Is(err, metadata.ErrMigrating) {
		return coordination.Move{}, err
	}
	move := coordination.Move{Time: time.Now().UTC(), From: g.hosted.Rank, To: to, Reason: reason, Paths: []string{}}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	for _, dir := range dirs {
		if path, err := g.router.Path(ctx, dir); err == nil {
			move.Paths = append(move.Paths, path)
		}
	}
	if err != nil {
		move.Error = err.Error()
		g.hosted.server.moves.WithLabelValues("abandoned").Inc()
		g.mesh.Log.Warn("gave up moving subtrees", "from", move.From, "to", to, "paths", move.Paths, "reason", reason, "error", err)
	} else {
		move.Inodes, move.FrozenMS = m.staged, float64(m.frozen.Microseconds())/1000
		g.hosted.server.moves.WithLabelValues("done").Inc()
		g.mesh.Log.Info("moved subtrees", "from", move.From, "to", to, "paths", move.Paths, "inodes", m.staged, "frozen", m.frozen, "reason", reason)
	}
	if err := g.mesh.Cluster.RecordMove(ctx, move); err != nil {
		g.mesh.Log.Debug("cannot add a move to the history", "error", err)
	}
	return move, err
}

// migrateOnRequest waits its turn. The reply's Count is the inodes that moved.
func (g *reign) migrateOnRequest(ctx context.Context, op *metadata.Migrate) (*metadata.Reply, error) {
	for {
		reply, err := g.carryOut(ctx, &metadata.Request{Op: &metadata.GetAttr{Inode: op.Dir}})
		switch {
		case err != nil || reply.Errno != 0 || op.To == g.hosted.Rank:
			return reply, err
		case reply.Node.After.Type != metadata.Directory:
			return &metadata.Reply{Errno: metadata.ErrNotDir}, nil
		}
		move, err := g.moveSubtrees(ctx, []id.Inode{op.Dir}, op.To, "an operator asked")
		if errno, refused := errors.AsType[metadata.Errno](err); refused && errno != metadata.ErrMigrating && errno != metadata.ErrBusy {
			return &metadata.Reply{Errno: errno}, nil
		} else if !refused {
			return &metadata.Reply{Count: move.Inodes}, err
		}
		if err := g.pause(ctx, retryPause+rand.N(retryPause)); err != nil {
			return nil, err
		}
	}
}

// sweep also gives up a migration that a predecessor had not decided.
func (g *reign) sweep(ctx context.Context) (bool, error) {
	m := g.hosted.Machine.Ledger().Migration
	switch {
	case m.Phase.Over():
		return true, g.propose(ctx, &metadata.Sweep{})
	case m.Phase.Undecided() && m.Txn.Term != g.Term():
		g.mesh.Log.Info("giving up a migration that the last leader began", "from", g.hosted.Rank, "to", m.Loan.Rank)
		return true, g.propose(ctx, &metadata.Switch{Txn: m.Txn})
	}
	return false, nil
}

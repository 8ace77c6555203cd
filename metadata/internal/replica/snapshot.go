package replica

import (
	"context"
	"errors"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

type snapshotOutcome struct {
	to     uint64
	status raft.SnapshotStatus
}

// incoming is a snapshot whose keys are all staged.
type incoming struct {
	message *raftpb.Message
	state   *disk.Replacement
	taken   chan struct{}
}

// sendSnapshot sends the state as it is now, which may be newer than Raft asked for.
func (l *loop) sendSnapshot(m *raftpb.Message) {
	if l.diverged() {
		l.raft.ReportSnapshot(m.GetTo(), raft.SnapshotFailure)
		return
	}
	m.Snapshot = l.log.applied.snapshot()
	state := l.DB.NewSnapshot()
	l.work.Go(func() {
		defer state.Close()
		outcome := snapshotOutcome{m.GetTo(), raft.SnapshotFinish}
		if err := l.Peers.SendSnapshot(l.ctx, l.Rank, m, state); err != nil {
			l.Env.Log.Debug("cannot send a snapshot", "rank", l.Rank, "to", m.GetTo(), "error", err)
			outcome.status = raft.SnapshotFailure
		}
		select {
		case l.snapshotsSent <- outcome:
		case <-l.ctx.Done():
		}
	})
}

// ReceiveSnapshot has fill stage a leader's keys, in order, and then gives them to Raft.
func (r *Replica) ReceiveSnapshot(ctx context.Context, m *raftpb.Message, fill func(*disk.Replacement) error) error {
	state, err := r.stage(fill)
	if err != nil {
		return err
	}
	defer state.Discard()
	in := &incoming{message: m, state: state, taken: make(chan struct{})}
	select {
	case r.snapshots <- in:
		<-in.taken
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// stage has fill give the keys of a new namespace. The caller must discard the result in the end.
func (r *Replica) stage(fill func(*disk.Replacement) error) (*disk.Replacement, error) {
	state := r.DB.Replace()
	state.Span(namespace.Span(r.Rank))
	if err := errors.Join(fill(state), state.Err()); err != nil {
		state.Discard()
		return nil, err
	}
	return state, nil
}

func (l *loop) offerSnapshot(in *incoming) error {
	defer close(in.taken)
	l.restoring = in
	_ = l.raft.Step(in.message) // It ignores one that it has no use for.
	return l.drainReady()
}

// restore replaces the state and the log in one step.
func (l *loop) restore(m *raftpb.Message) error {
	about := m.Snapshot.Metadata
	state := l.restoring.state
	l.log.takeHardState(m)
	l.log.restart(applied{position{about.GetIndex(), about.GetTerm()}, membersOf(about.ConfState)})
	state.Span(l.log.keys.span())
	l.log.putBase(func(key []byte, record wire.Message) { state.Set(key, wire.Append(nil, record)) })
	if err := state.Apply(); err != nil {
		return err
	}
	l.digests.void()
	l.Env.Log.Info("received a snapshot of a rank", "rank", l.Rank, "from", l.restoring.message.GetFrom())
	return l.Machine.Reload()
}

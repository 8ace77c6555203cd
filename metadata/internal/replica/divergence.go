package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

// A replica has diverged if its namespace is not that of the others. Its log is still good, so it
// goes on voting and storing entries, and the rank keeps its majority. But until it is rebuilt it
// answers nothing, gives its state to nobody, and hands over the lead if it gets it.
//
// A rebuild replaces the namespace with the leader's and keeps the log. Raft's own snapshots cannot
// do that, as a follower ignores one that its log already covers. Wiping the replica could, but it
// would forget entries that it has acknowledged.

// errRebuilt ends a Run whose Raft node no longer knows what has been applied.
var errRebuilt = errors.New("the replica has been rebuilt")

// Divergence is what a replica stores about the last time that it was found to differ.
type Divergence struct {
	Found metadata.Time
	// Pending is set until it has been rebuilt.
	Pending bool
	// Kept means that it never was, because no other voter was left.
	Kept bool
}

// Fields implements wire.Message.
func (d *Divergence) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &d.Found)
	wire.Bool(c, 2, &d.Pending)
	wire.Bool(c, 3, &d.Kept)
}

// Diverged reports whether the replica is waiting to be rebuilt.
func (r *Replica) Diverged() bool { return r.Status().Divergence.Pending }

// MarkDiverged returns once the replica has stopped answering, and has stored that it must be rebuilt.
func (r *Replica) MarkDiverged(ctx context.Context) error {
	return r.inLoop(ctx, func(l *loop) error {
		if l.diverged() {
			return nil
		}
		l.Env.Log.Error("this node's replica of a rank differs from the others, and will be rebuilt from them", "rank", l.Rank)
		l.sublease = sublease{}
		l.upToDate.Store(nil)
		return l.storeDivergence(Divergence{Found: metadata.TimeOf(l.Env.Now()), Pending: true})
	})
}

func (l *loop) diverged() bool { return l.log.divergence.Pending }

// storeDivergence does not wait for its sync. If a crash loses the record, the next comparison brings it back.
func (l *loop) storeDivergence(d Divergence) error {
	l.log.divergence = d
	l.publishStatus()
	w := disk.Writer{Batch: l.DB.NewBatch()}
	w.Put(l.log.keys.table(divergenceTable), &d)
	l.dirty = true
	return l.DB.Commit(w.Batch, pebble.NoSync)
}

// keepIfAlone lets a sole voter serve again, as after `nasd recover`: there is no other state to rebuild it from.
func (l *loop) keepIfAlone() error {
	if !l.diverged() || !l.alone() {
		return nil
	}
	l.Env.Log.Warn("serving a rank from a replica that had diverged, as it is the only voter left; run `nasd check`", "rank", l.Rank)
	return l.storeDivergence(Divergence{Found: l.log.divergence.Found, Kept: true})
}

// flagDivergence marks the answers to heartbeats, so that no leader counts this replica as current. Raft does not read the flag there.
func (l *loop) flagDivergence(m *raftpb.Message) {
	if l.diverged() && m.GetType() == raftpb.MsgHeartbeatResp {
		m.Reject = new(true)
	}
}

func (l *loop) noteDivergence(m *raftpb.Message) {
	l.divergedPeers[id.Node(m.GetFrom())] = m.GetReject()
}

// Checkpoint says which entries and members go with a copy of a namespace.
type Checkpoint struct{ applied }

// CopyState gives send the leader's namespace as it is now.
func (l *Leadership) CopyState(send func(*Checkpoint, pebble.Reader) error) error {
	state := l.replica.DB.NewSnapshot()
	defer state.Close()
	var at Checkpoint
	if _, err := disk.Load(state, keyspace(l.replica.Rank).table(appliedTable), &at); err != nil {
		return err
	}
	return send(&at, state)
}

// Rebuild has fill stage the keys of a leader's CopyState, and replaces the namespace with them. That ends Run.
func (r *Replica) Rebuild(ctx context.Context, at *Checkpoint, fill func(*disk.Replacement) error) error {
	state, err := r.stage(fill)
	if err != nil {
		return err
	}
	defer state.Discard()
	// The log must reach the checkpoint first. It is on its way there, as the leader has applied that entry.
	for range electionTicks {
		var refusal error
		err := r.inLoop(ctx, func(l *loop) error {
			refusal = l.vetCheckpoint(at)
			if refusal != nil {
				return nil
			}
			return l.rebuild(at, state)
		})
		switch {
		case errors.Is(err, errRebuilt):
			return nil
		case err != nil:
			return err
		case !errors.Is(refusal, raft.ErrUnavailable):
			return refusal
		}
		if err := chore.Sleep(ctx, tick); err != nil {
			return err
		}
	}
	return errors.New("its log is behind the leader's")
}

func (l *loop) vetCheckpoint(at *Checkpoint) error {
	if !l.diverged() || l.raft.BasicStatus().RaftState == raft.StateLeader {
		return errors.New("it has taken the lead or a snapshot meanwhile")
	}
	term, err := l.log.Term(at.Index)
	switch {
	case err != nil:
		return fmt.Errorf("log entry %d: %w", at.Index, err)
	case term != at.Term:
		return raft.ErrUnavailable // The leader has yet to overrule that entry.
	}
	return nil
}

// rebuild moves the applied position, forward or back, in the same step as the namespace. The next Run applies the log from there.
func (l *loop) rebuild(at *Checkpoint, state *disk.Replacement) error {
	if err := l.DB.Sync(); err != nil { // No crash may keep the new state and lose the entries that lead to it.
		return err
	}
	log := l.log
	log.applied = at.applied
	log.divergence.Pending = false
	log.hard.Commit = max(log.hard.Commit, at.Index)
	log.putBase(func(key []byte, record wire.Message) {
		state.Span(key, append(slices.Clip(key), 0))
		state.Set(key, wire.Append(nil, record))
	})
	if err := state.Apply(); err != nil {
		return err
	}
	l.digests.void()
	if err := l.Machine.Reload(); err != nil {
		return err
	}
	l.Env.Log.Info("rebuilt this node's replica of a rank", "rank", l.Rank)
	return errRebuilt
}

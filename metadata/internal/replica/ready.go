package replica

import (
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

// drainReady does all that Raft asks for, and starts a sync if one is due.
func (l *loop) drainReady() error {
	for {
		for l.raft.HasReady() {
			if err := l.handle(l.raft.Ready()); err != nil {
				return err
			}
		}
		l.syncIfDirty()
		if len(l.unsynced) == 0 || l.syncRunning() {
			return nil
		}
		// The whole log is on the disk already, so these need not wait for a sync.
		responses := l.unsynced
		l.unsynced = nil
		l.route(responses)
	}
}

func (l *loop) syncRunning() bool { return !l.syncStarted.IsZero() }

func (l *loop) syncIfDirty() {
	if !l.dirty || l.syncRunning() {
		return
	}
	l.syncing, l.unsynced = l.unsynced, nil
	l.dirty = false
	l.syncStarted = time.Now()
	l.syncs <- struct{}{}
}

// finishSync sends the responses that waited for a sync.
func (l *loop) finishSync(outcome error) error {
	if outcome != nil {
		return outcome
	}
	l.lastSync = time.Since(l.syncStarted)
	l.syncStarted = time.Time{}
	l.route(l.syncing)
	if len(l.proposals) > 0 {
		l.propose(<-l.proposals) // The new entry's sync then runs while the last entry is applied.
	}
	return nil
}

// handle sets the disk and the followers to work before it applies anything.
func (l *loop) handle(ready raft.Ready) error {
	l.publishStatus() // A deposed leader stops answering before it says anything else.
	l.extendLease(ready.ReadStates)
	committed := l.log.hard.Commit
	var applying, later []*raftpb.Message
	for _, m := range ready.Messages {
		_, toHolder := l.grantor.holders[m.GetTo()]
		appends := m.GetType() == raftpb.MsgApp
		switch {
		case m.GetTo() == raft.LocalAppendThread:
			if err := l.store(m); err != nil {
				return err
			}
		case m.GetTo() == raft.LocalApplyThread:
			applying = append(applying, m)
		case appends && len(m.Entries) > 0:
			l.send(m)
		case appends && m.GetCommit() > committed && !toHolder:
			// It only announces a commit. Without a sublease, the follower can wait for the next entry or heartbeat.
		default:
			later = append(later, m)
		}
	}
	l.syncIfDirty()
	for _, m := range applying {
		if err := l.apply(m.Entries); err != nil {
			return err
		}
		l.route(m.Responses)
	}
	for _, m := range later {
		l.send(m)
	}
	l.serveIfUpToDate()
	l.publishStatus()
	return nil
}

// store writes to the log, and holds the responses back for a sync.
func (l *loop) store(m *raftpb.Message) error {
	grows := m.Snapshot != nil || len(m.Entries) > 0
	if grows {
		l.upToDate.Store(nil)
	}
	if m.Snapshot != nil {
		if err := l.restore(m); err != nil {
			return err
		}
	}
	dirty, err := l.log.write(m)
	l.dirty = l.dirty || dirty
	l.unsynced = append(l.unsynced, m.Responses...)
	if grows && l.hasSlowDisk() && l.MayHoldSublease() {
		l.sendLogEnd(nil)
	}
	return err
}

// route delivers messages, of which some may be to this replica.
func (l *loop) route(messages []*raftpb.Message) {
	for _, m := range messages {
		if m.GetTo() == uint64(l.Node) {
			l.step(m)
		} else {
			l.send(m)
		}
	}
}

func (l *loop) send(m *raftpb.Message) {
	if m.GetCommit() > l.log.applied.Index {
		m.Commit = new(l.log.applied.Index) // A follower must not answer queries from a newer state than the leader does.
	}
	l.flagDivergence(m)
	if m.GetType() == raftpb.MsgSnap {
		l.sendSnapshot(m)
	} else if !l.Peers.Send(l.Rank, m) {
		l.raft.ReportUnreachable(m.GetTo())
	}
}

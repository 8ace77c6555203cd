package replica

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

const (
	tick          = 100 * time.Millisecond
	electionTicks = 10
	// A rank's home gets the lead back once it has kept up for this long, which one that is stopping does not.
	homeTicks = 15
	// A leader whose disk hangs for this long falls silent, so that another takes over.
	stuckSync = 3 * time.Second
)

// loop is the state of one Run.
type loop struct {
	*Replica
	ctx  context.Context
	raft *raft.RawNode
	work sync.WaitGroup

	pending   []proposed
	reign     *Reign
	lease     lease
	landlord  landlord
	tenancy   tenancy
	current   []id.Node
	homeReady int // ticks
	// pastCommits is the commit index at each of the last ticks, oldest first.
	pastCommits [electionTicks]uint64

	// Messages that vouch for the log wait for a sync: the one that is running, or the next.
	syncing, unsynced []*raftpb.Message
	dirty             bool
	syncStarted       time.Time // zero if none is running
	lastSync          time.Duration
	syncs             chan struct{}
	synced            chan error

	restoring     *incoming
	snapshotsSent chan snapshotOutcome
}

// Run drives the replica until ctx ends or its storage fails. It may then be run again.
func (r *Replica) Run(ctx context.Context) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	l := &loop{
		Replica: r, ctx: ctx, lease: lease{began: time.Now(), leaderHeard: time.Now()},
		syncs: make(chan struct{}, 1), synced: make(chan error, 1), snapshotsSent: make(chan snapshotOutcome),
	}
	if r.log.last() == 1 {
		l.lease.leaderHeard = time.Time{} // It has never taken a leader's entry, so no lease rests on it.
	}
	l.work.Go(func() {
		for range l.syncs {
			l.synced <- r.DB.Sync()
		}
	})
	err = l.start()
	if err == nil {
		err = l.run()
	}
	cancel()
	l.endReign()
	r.upToDate.Store(nil)
	r.status.Store(&Status{Members: r.log.applied.Members})
	close(l.syncs)
	l.work.Wait()
	if err != nil {
		return fmt.Errorf("rank %d: %w", r.Rank, err)
	}
	return nil
}

func (l *loop) start() (err error) {
	// After a kill, entries can be readable and yet not on the disk.
	if err := l.DB.Sync(); err != nil {
		return err
	}
	l.raft, err = raft.NewRawNode(&raft.Config{
		ID:                        uint64(l.Node),
		ElectionTick:              electionTicks,
		HeartbeatTick:             1,
		Storage:                   l.log,
		Applied:                   l.log.applied.Index,
		AsyncStorageWrites:        true,
		MaxSizePerMsg:             maxEntrySize,
		MaxCommittedSizePerReady:  4 * maxEntrySize,
		MaxUncommittedEntriesSize: maxInProgress,
		MaxInflightMsgs:           256,
		MaxInflightBytes:          8 * maxEntrySize,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		Logger:                    &raft.DefaultLogger{Logger: slog.NewLogLogger(l.Log.Handler(), slog.LevelDebug)},
	})
	if err == nil {
		l.hasten()
	}
	return err
}

func (l *loop) run() (err error) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for err = l.settle(); err == nil; {
		proposals := l.proposals
		if !l.syncStarted.IsZero() {
			proposals = nil // They gather meanwhile, and make one entry.
		}
		select {
		case <-l.ctx.Done():
			return nil
		case <-ticker.C:
			l.tick()
		case first := <-proposals:
			l.propose(first)
		case m := <-l.inbox:
			for err = l.receive(m); err == nil && len(l.inbox) > 0; {
				err = l.receive(<-l.inbox)
			}
		case err = <-l.synced:
			l.lastSync, l.syncStarted = time.Since(l.syncStarted), (time.Time{})
			if err == nil {
				l.route(l.syncing)
			}
			if len(l.proposals) > 0 {
				l.propose(<-l.proposals) // Its sync runs while the last is applied.
			}
		case cause := <-l.damage:
			err = fmt.Errorf("this replica cannot be read: %w; if that lasts, empty the data directory and join again", cause)
		case in := <-l.snapshots:
			err = l.offerSnapshot(in)
		case sent := <-l.snapshotsSent:
			l.raft.ReportSnapshot(sent.to, sent.status)
		}
		if err == nil {
			err = l.settle()
		}
	}
	return err
}

func (l *loop) tick() {
	if !l.syncStarted.IsZero() && time.Since(l.syncStarted) > stuckSync && !l.alone() {
		return
	}
	l.raft.Tick()
	l.pastCommits[copy(l.pastCommits[:], l.pastCommits[1:])] = l.log.hard.Commit
	l.hasten()
	if l.reign == nil {
		l.askForSublease()
		return
	}
	l.expireSubleases()
	l.reconfigure()
	l.renewLease()
}

func (l *loop) alone() bool { return slices.Equal(l.log.applied.Members.Voters, []id.Node{l.Node}) }

// hasten campaigns ahead of Raft's timeout, if there is plainly no leader and
// its lease has run out. Pre-vote makes a needless campaign harmless.
func (l *loop) hasten() {
	status := l.raft.BasicStatus()
	switch leader := id.Node(status.Lead); {
	case status.RaftState == raft.StateLeader || status.RaftState == raft.StateCandidate:
	case l.alone():
		_ = l.raft.Campaign() // The election timeout remains.
	case time.Since(l.lease.leaderHeard) < votePause || leader != 0 && l.Peers.Hears(leader):
	case l.log.last() == 1 && time.Since(l.lease.began) < votePause && l.Peers.Map().Ranks[l.Rank].Home != l.Node:
	case (l.log.last() == 1 || rand.IntN(3) == 0) && topology.Majority(l.log.applied.Members.Voters, l.Peers.Hears):
		_ = l.raft.Campaign()
	default:
		_ = l.raft.ForgetLeader() // so as to vote for the other
	}
}

func (l *loop) receive(m *raftpb.Message) error {
	switch m.GetType() {
	case raftpb.MsgVote, raftpb.MsgPreVote:
		// A replica that has forgotten its log could help a stale candidate win.
		if l.log.applied.Index == 0 || l.lease.forbids(m) {
			return nil
		}
		if m.GetType() == raftpb.MsgVote {
			l.lease.leaderHeard = time.Now() // The candidate gets time to win.
		}
	case raftpb.MsgHeartbeat:
		l.lease.leaderHeard = time.Now()
		if m.GetCommit() > l.log.last() && m.GetTerm() >= l.log.hard.Term {
			return errors.New("its log lacks entries that it has acknowledged, as if restored from a backup; empty the data directory and join again")
		}
	default:
	}
	l.step(m)
	return nil
}

func (l *loop) step(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgAppResp:
		l.acknowledge(m)
	case raftpb.MsgReadIndex:
		l.sublet(m)
	case raftpb.MsgReadIndexResp:
		l.takeSublease(m)
	default:
		_ = l.raft.Step(m) // It refuses only a node that is no member.
	}
}

// settle does all that Raft asks for, and starts a sync if one is due.
func (l *loop) settle() error {
	for {
		for l.raft.HasReady() {
			if err := l.handle(l.raft.Ready()); err != nil {
				return err
			}
		}
		l.syncIfDirty()
		if len(l.unsynced) == 0 || !l.syncStarted.IsZero() {
			return nil
		}
		l.syncing, l.unsynced = l.unsynced, nil // They vouch for nothing new.
		l.route(l.syncing)
	}
}

func (l *loop) syncIfDirty() {
	if l.dirty && l.syncStarted.IsZero() {
		l.syncing, l.unsynced, l.dirty, l.syncStarted = l.unsynced, nil, false, time.Now()
		l.syncs <- struct{}{}
	}
}

// handle sets the disk and the followers to work before it applies anything.
func (l *loop) handle(ready raft.Ready) error {
	l.publishStatus() // A deposed leader stops answering before it says anything else.
	l.extendLease(ready.ReadStates)
	committed := l.log.hard.Commit
	var applying, later []*raftpb.Message
	for _, m := range ready.Messages {
		_, tenant := l.landlord.tenants[m.GetTo()]
		switch appends := m.GetType() == raftpb.MsgApp; {
		case m.GetTo() == raft.LocalAppendThread:
			if err := l.store(m); err != nil {
				return err
			}
		case m.GetTo() == raft.LocalApplyThread:
			applying = append(applying, m)
		case appends && len(m.Entries) > 0:
			l.send(m)
		case appends && m.GetCommit() > committed && !tenant: // The next entry or heartbeat brings the news soon enough.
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
	l.openIfUpToDate()
	l.publishStatus()
	return nil
}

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
	l.dirty, l.unsynced = l.dirty || dirty, append(l.unsynced, m.Responses...)
	if grows && l.hasSlowDisk() && l.Tenant() {
		l.sendReceipt(nil)
	}
	return err
}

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
		m.Commit = new(l.log.applied.Index) // A tenant must not show what the leader would not.
	}
	if m.GetType() == raftpb.MsgSnap {
		l.sendSnapshot(m)
	} else if !l.Peers.Send(l.Rank, m) {
		l.raft.ReportUnreachable(m.GetTo())
	}
}

func (l *loop) publishStatus() {
	basic := l.raft.BasicStatus()
	serving := basic.RaftState == raft.StateLeader && l.log.applied.Term == basic.GetTerm()
	if l.reign != nil && (!serving || l.reign.term != basic.GetTerm()) {
		l.endReign()
	}
	if serving && l.reign == nil {
		l.reign = &Reign{Began: time.Now(), ageThen: l.Machine.Ledger().Age, replica: l.Replica, term: basic.GetTerm()}
		l.reign.Context, l.reign.end = context.WithCancel(l.ctx)
		l.lease.surrendered, l.homeReady = false, 0
		l.landlord = landlord{
			tenants: map[uint64]time.Time{}, reach: map[uint64]uint64{uint64(l.Node): l.log.applied.Index}, pastEnds: [...]uint64{l.log.last(), l.log.last()},
		}
		for i := range l.pastCommits {
			l.pastCommits[i] = l.log.hard.Commit
		}
		l.surveyMembers()
		l.renewLease()
	}
	old, now := l.Status(), Status{id.Node(basic.Lead), l.log.applied.Members, l.reign, l.current}
	if now.Leader != old.Leader || now.Reign != old.Reign || !slices.Equal(now.Current, old.Current) ||
		!slices.Equal(now.Members.Voters, old.Members.Voters) || !slices.Equal(now.Members.Learners, old.Members.Learners) {
		l.status.Store(new(now))
	}
}

func (l *loop) endReign() {
	if l.reign != nil {
		l.lease.leaderHeard = time.Now()
		l.reign.lease.Store(nil)
		l.reign.end()
		l.reign, l.pending, l.current, l.landlord = nil, nil, nil, landlord{}
	}
}

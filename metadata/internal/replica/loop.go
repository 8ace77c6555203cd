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
	// A rank's home node gets the lead back once it has kept up for this long.
	// The wait keeps the lead from returning to a node that is shutting down.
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

	pending    []proposed
	leadership *Leadership
	lease      lease
	grantor    grantor
	sublease   sublease
	current    []id.Node
	homeReady  int // ticks for which the rank's home node has kept up
	// divergedPeers are the members that say that they wait to be rebuilt.
	divergedPeers map[id.Node]bool
	// pastCommits is the commit index at each of the last ticks, oldest first.
	pastCommits [electionTicks]uint64

	// Votes and acknowledgements may be sent only once what they promise is on the disk.
	syncing     []*raftpb.Message // wait for the sync that is running
	unsynced    []*raftpb.Message // wait for the next
	dirty       bool              // the log has been written since the last sync started
	syncStarted time.Time         // zero if none is running
	lastSync    time.Duration     // how long it took
	syncs       chan struct{}
	synced      chan error

	restoring     *incoming
	snapshotsSent chan snapshotOutcome
}

// Run drives the replica until ctx ends, it has been rebuilt, or its storage fails. It may then be run again.
func (r *Replica) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	l := &loop{
		Replica:       r,
		ctx:           ctx,
		lease:         lease{began: time.Now(), leaderHeard: time.Now()},
		divergedPeers: map[id.Node]bool{},
		syncs:         make(chan struct{}, 1),
		synced:        make(chan error, 1),
		snapshotsSent: make(chan snapshotOutcome),
	}
	if r.log.justFounded() {
		l.lease.leaderHeard = time.Time{} // It has never taken a leader's entry, so no lease rests on it.
	}
	l.work.Go(func() {
		for range l.syncs {
			l.synced <- r.DB.Sync()
		}
	})
	err := l.run()
	cancel()
	l.endLeadership()
	r.upToDate.Store(nil)
	r.status.Store(r.log.idleStatus())
	close(l.syncs)
	l.work.Wait()
	if err != nil && !errors.Is(err, errRebuilt) {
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
		Logger:                    &raft.DefaultLogger{Logger: slog.NewLogLogger(l.Env.Log.Handler(), slog.LevelDebug)},
	})
	if err != nil {
		return err
	}
	l.campaignEarly()
	return nil
}

func (l *loop) run() error {
	if err := l.start(); err != nil {
		return err
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		if err := l.drainReady(); err != nil {
			return err
		}
		proposals := l.proposals
		if l.syncRunning() {
			proposals = nil // They gather meanwhile, and make one entry.
		}
		var err error
		select {
		case <-l.ctx.Done():
			return nil
		case <-ticker.C:
			l.tick()
			err = l.keepIfAlone()
		case first := <-proposals:
			l.propose(first)
		case first := <-l.inbox:
			err = l.receiveAll(first)
		case outcome := <-l.synced:
			err = l.finishSync(outcome)
		case cause := <-l.damage:
			err = fmt.Errorf("this replica cannot be read: %w; if that lasts, empty the data directory and join again", cause)
		case e := <-l.errands:
			err = e.do(l)
			e.done <- err
		case in := <-l.snapshots:
			err = l.offerSnapshot(in)
		case sent := <-l.snapshotsSent:
			l.raft.ReportSnapshot(sent.to, sent.status)
		}
		if err != nil {
			return err
		}
	}
}

func (l *loop) tick() {
	if l.syncRunning() && time.Since(l.syncStarted) > stuckSync && !l.alone() {
		return
	}
	l.raft.Tick()
	copy(l.pastCommits[:], l.pastCommits[1:])
	l.pastCommits[len(l.pastCommits)-1] = l.log.hard.Commit
	l.campaignEarly()
	if l.leadership == nil {
		l.askForSublease()
		return
	}
	l.expireSubleases()
	l.reconfigure()
	l.renewLease()
}

func (l *loop) alone() bool { return slices.Equal(l.log.applied.Members.Voters, []id.Node{l.Node}) }

// campaignEarly does not wait for Raft's timeout if there is plainly no leader and
// its lease has run out. Pre-vote makes a needless campaign harmless.
func (l *loop) campaignEarly() {
	status := l.raft.BasicStatus()
	leader := id.Node(status.Lead)
	justFounded := l.log.justFounded()
	switch {
	case status.RaftState == raft.StateLeader || status.RaftState == raft.StateCandidate:
	case l.alone():
		_ = l.raft.Campaign() // If that fails, the election timeout still fires.
	case time.Since(l.lease.leaderHeard) < votePause || leader != 0 && l.Peers.Hears(leader):
		// The leader may be alive, or its lease still good.
	case justFounded && time.Since(l.lease.began) < votePause && l.Peers.Map().Ranks[l.Rank].Home != l.Node:
		// A new rank's home node gets the first try.
	case !l.diverged() && (justFounded || rand.IntN(3) == 0) && topology.Majority(l.log.applied.Members.Voters, l.Peers.Hears):
		_ = l.raft.Campaign() // Chance keeps the followers from splitting the vote.
	default:
		_ = l.raft.ForgetLeader() // Raft would otherwise refuse to vote for the follower that campaigns.
	}
}

// receiveAll takes every message that is waiting, so that they share a sync.
func (l *loop) receiveAll(first *raftpb.Message) error {
	err := l.receive(first)
	for err == nil && len(l.inbox) > 0 {
		err = l.receive(<-l.inbox)
	}
	return err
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
	case raftpb.MsgHeartbeatResp:
		l.noteDivergence(m)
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
		l.grantSublease(m)
	case raftpb.MsgReadIndexResp:
		l.takeSublease(m)
	default:
		_ = l.raft.Step(m) // It refuses only a node that is no member.
	}
}

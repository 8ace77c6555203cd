package replica

import (
	"encoding/binary"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

// A leader answers queries alone for leaseLength after it has sent a heartbeat
// that a majority took, because those refuse to vote for longer than that. This
// needs clocks that run at about the same rate, and not clocks that agree.
const (
	leaseLength = 600 * time.Millisecond
	votePause   = 800 * time.Millisecond
)

type lease struct {
	began       time.Time // the origin of the times that heartbeats carry
	leaderHeard time.Time // which a restart forgets, so it starts at the restart
	// surrendered is set once a successor has been told to campaign, which no follower refuses.
	surrendered bool
}

// forbids reports whether a vote could end a reign that is still under its lease.
func (l *lease) forbids(vote *raftpb.Message) bool {
	handedOver := len(vote.Context) > 0
	return !handedOver && time.Since(l.leaderHeard) < votePause
}

func (l *loop) renewLease() {
	if !l.lease.surrendered {
		l.raft.ReadIndex(binary.BigEndian.AppendUint64(nil, uint64(time.Since(l.lease.began))))
	}
}

func (l *loop) extendLease(confirmed []raft.ReadState) {
	if len(confirmed) > 0 && l.reign != nil && !l.lease.surrendered {
		sent := time.Duration(binary.BigEndian.Uint64(confirmed[len(confirmed)-1].RequestCtx))
		now := time.Now() // The wall clock may have been set since the origin.
		l.reign.lease.Store(new(now.Add(sent + leaseLength - now.Sub(l.lease.began))))
	}
}

// handOver gives up the lease and asks a member to take the lead.
func (l *loop) handOver(to uint64) {
	l.lease.surrendered = true
	l.reign.lease.Store(nil)
	l.raft.TransferLeader(to)
}

// abdicateIfSnubbed ends a reign whose hand-over failed, as it can have no lease again.
func (l *loop) abdicateIfSnubbed() bool {
	status := l.raft.BasicStatus()
	if !l.lease.surrendered || status.LeadTransferee != 0 {
		return false
	}
	// Raft has no call for stepping down, but does so on hearing of a later term.
	_ = l.raft.Step(&raftpb.Message{Type: raftpb.MsgAppResp.Enum(), From: &status.ID, To: &status.ID, Term: new(status.GetTerm() + 1)})
	return true
}

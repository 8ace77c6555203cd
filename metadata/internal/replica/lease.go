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
	began time.Time // the origin of the times that heartbeats carry
	// leaderHeard is when a leader's lease may last have been renewed with this replica's help.
	// A restart forgets that, and so assumes the time of the restart.
	leaderHeard time.Time
	// transferred is set once a successor has been told to campaign. Followers
	// vote for that one at once, so this term can have no lease again.
	transferred bool
}

// forbids reports whether a vote could end a leadership that is still under its lease.
func (l *lease) forbids(vote *raftpb.Message) bool {
	isTransfer := len(vote.Context) > 0
	return !isTransfer && time.Since(l.leaderHeard) < votePause
}

// renewLease sends a round of heartbeats that carry the time. Raft hands that back once a majority has answered.
func (l *loop) renewLease() {
	if !l.lease.transferred {
		l.raft.ReadIndex(binary.BigEndian.AppendUint64(nil, uint64(time.Since(l.lease.began))))
	}
}

func (l *loop) extendLease(confirmed []raft.ReadState) {
	if len(confirmed) == 0 || l.leadership == nil || l.lease.transferred {
		return
	}
	sent := time.Duration(binary.BigEndian.Uint64(confirmed[len(confirmed)-1].RequestCtx))
	// The end is counted from now, because the wall clock may have been set since the origin.
	now := time.Now()
	left := sent + leaseLength - now.Sub(l.lease.began)
	l.leadership.lease.Store(new(now.Add(left)))
}

// transferLead gives up the lease and asks a member to take the lead.
func (l *loop) transferLead(to uint64) {
	l.lease.transferred = true
	l.leadership.lease.Store(nil)
	l.raft.TransferLeader(to)
}

// stepDownIfTransferFailed ends a leadership whose transfer failed, as it can have no lease again.
func (l *loop) stepDownIfTransferFailed() {
	status := l.raft.BasicStatus()
	if status.LeadTransferee != 0 {
		return // Raft is still trying.
	}
	// Raft has no call for stepping down, but does so on hearing of a later term.
	_ = l.raft.Step(&raftpb.Message{
		Type: raftpb.MsgAppResp.Enum(),
		From: &status.ID,
		To:   &status.ID,
		Term: new(status.GetTerm() + 1),
	})
}

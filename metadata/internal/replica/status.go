package replica

import (
	"context"
	"slices"
	"time"

	"go.etcd.io/raft/v3"

	"github.com/nasd-project/nasd/coordination/id"
)

// Status is what a replica knows of its rank.
type Status struct {
	Leader  id.Node // zero if unknown
	Members Members // none until the replica has received a snapshot
	// Leadership is set while this replica leads, and has applied all that its predecessors committed.
	Leadership *Leadership
	// Current are the members that a leader knows to be up to date.
	Current    []id.Node
	Divergence Divergence
}

func (s *Status) equal(other *Status) bool {
	return s.Leader == other.Leader &&
		s.Leadership == other.Leadership &&
		s.Divergence == other.Divergence &&
		slices.Equal(s.Current, other.Current) &&
		slices.Equal(s.Members.Voters, other.Members.Voters) &&
		slices.Equal(s.Members.Learners, other.Members.Learners)
}

// Status returns the latest that the loop has published.
func (r *Replica) Status() *Status { return r.status.Load() }

// publishStatus begins or ends a leadership to match Raft's state, and shows callers the outcome.
func (l *loop) publishStatus() {
	basic := l.raft.BasicStatus()
	serving := basic.RaftState == raft.StateLeader && l.log.applied.Term == basic.GetTerm()
	if l.leadership != nil && (!serving || l.leadership.term != basic.GetTerm()) {
		l.endLeadership()
	}
	if serving && l.leadership == nil {
		l.beginLeadership(basic.GetTerm())
	}
	status := Status{
		Leader:     id.Node(basic.Lead),
		Members:    l.log.applied.Members,
		Leadership: l.leadership,
		Current:    l.current,
		Divergence: l.log.divergence,
	}
	if !status.equal(l.Status()) {
		l.status.Store(new(status))
	}
}

func (l *loop) beginLeadership(term uint64) {
	ctx, end := context.WithCancel(l.ctx)
	l.leadership = &Leadership{
		Context:    ctx,
		Began:      time.Now(),
		ageAtStart: l.Machine.Ledger().Age,
		replica:    l.Replica,
		term:       term,
		end:        end,
	}
	l.lease.transferred = false
	l.homeReady = 0
	l.grantor = grantor{
		holders:  map[uint64]time.Time{},
		logEnds:  map[uint64]uint64{uint64(l.Node): l.log.applied.Index},
		pastEnds: [...]uint64{l.log.last(), l.log.last()},
	}
	for i := range l.pastCommits {
		l.pastCommits[i] = l.log.hard.Commit
	}
	l.findCurrent()
	l.renewLease()
}

func (l *loop) endLeadership() {
	if l.leadership == nil {
		return
	}
	l.lease.leaderHeard = time.Now()
	l.leadership.lease.Store(nil)
	l.leadership.end()
	l.leadership = nil
	l.pending = nil
	l.current = nil
	l.grantor = grantor{}
}

package replica

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/metadata"
)

// A leader grants subleases, which are parts of its own lease, to the followers that
// have queries to answer. Their answers are linearizable because
//   - nothing commits until every holder of a sublease has it in its log, or that holder's time is up;
//   - a holder answers only while it has applied its whole log;
//   - no follower hears of a commit before the leader has applied it;
//   - a sublease ends before the leader's own, and before the leader or the members change.
//
// Raft's own use of MsgReadIndex never leaves a leader, so that and its response carry subleases.
const (
	subleaseLength = 300 * time.Millisecond
	// subleaseMargin is for clocks that run at different rates.
	subleaseMargin = subleaseLength / 10
	// A follower goes on asking for this many ticks after its last query.
	askTicks = 10
	// A holder whose syncs take longer than this confirms entries before it syncs them, so that commits do not wait for its disk.
	slowSync = 2 * time.Millisecond
)

// FollowerQuery answers a query from a follower's own state. It returns nil if the leader must be asked.
func (r *Replica) FollowerQuery(query *metadata.Request) *metadata.Reply {
	if r.ticksToAsk.Load() < askTicks {
		r.ticksToAsk.Store(askTicks)
	}
	until := r.upToDate.Load()
	if until == nil {
		return nil
	}
	reply, err := r.Machine.Query(query)
	if err != nil || metadata.Lapsed(*until) {
		return nil
	}
	return reply
}

// MayHoldSublease reports whether commits may be waiting for this follower.
func (r *Replica) MayHoldSublease() bool {
	asked := r.lastAsked.Load()
	return asked != nil && time.Since(*asked) < subleaseLength+tick
}

// sublease is a follower's side.
type sublease struct {
	nonce []byte // of its last request
	until *time.Time
	from  uint64 // what was committed when it was granted
}

func (l *loop) askForSublease() {
	if l.ticksToAsk.Load() == 0 || l.resigning.Load() || l.diverged() {
		return
	}
	l.ticksToAsk.Add(-1)
	l.sublease.nonce = binary.BigEndian.AppendUint64(nil, rand.Uint64())
	l.lastAsked.Store(new(time.Now()))
	l.sendLogEnd(l.sublease.nonce)
}

// sendLogEnd tells the leader how far the log reaches, and with a nonce asks for a
// sublease. The entries need not be synced, because a restart ends the sublease.
func (l *loop) sendLogEnd(nonce []byte) {
	status := l.raft.BasicStatus()
	last := l.log.last()
	term, _ := l.log.Term(last) // The last entry's is always known.
	if status.Lead == 0 || status.Lead == status.ID || term != status.GetTerm() {
		return
	}
	l.send(&raftpb.Message{
		Type:    raftpb.MsgReadIndex.Enum(),
		From:    &status.ID,
		To:      &status.Lead,
		Term:    &term,
		Index:   &last,
		Context: nonce,
	})
}

func (l *loop) takeSublease(m *raftpb.Message) {
	if l.sublease.nonce == nil || !bytes.Equal(m.Context, l.sublease.nonce) {
		return
	}
	l.sublease = sublease{until: new(l.lastAsked.Load().Add(subleaseLength)), from: m.GetIndex()}
	l.serveIfUpToDate()
}

func (l *loop) serveIfUpToDate() {
	if applied := l.log.applied.Index; applied == l.log.last() && applied >= l.sublease.from {
		l.upToDate.Store(l.sublease.until)
	}
}

func (l *loop) hasSlowDisk() bool {
	return l.lastSync > slowSync || l.syncRunning() && time.Since(l.syncStarted) > slowSync
}

// grantor is a leader's side, for one leadership.
type grantor struct {
	// holders has the end of each follower's sublease.
	holders map[uint64]time.Time
	// logEnds is how far each member's log is known to go.
	logEnds map[uint64]uint64
	// held are the acknowledgements that Raft must not count yet.
	held []*raftpb.Message
	// pastEnds is the log's last index at each of the last ticks, oldest first.
	pastEnds [2]uint64
	// draining stops renewals, for a change that must wait until there are no holders.
	draining bool
}

// grantSublease takes a message from sendLogEnd, and grants a sublease if that asks for one and it is safe.
func (l *loop) grantSublease(m *raftpb.Message) {
	if l.leadership == nil || m.GetTerm() != l.leadership.term {
		return
	}
	own := l.leadership.lease.Load()
	end := time.Now().Add(subleaseLength + subleaseMargin)
	l.noteLogEnd(m)
	switch {
	case len(m.Context) == 0, l.grantor.draining:
	case m.GetIndex() < l.grantor.pastEnds[0]: // A follower that lags would hold up every commit.
	case own == nil || own.Before(end) || metadata.Lapsed(*own):
	case l.alone(): // A sole voter could restart, and lead again, within the sublease.
	case slices.ContainsFunc(l.log.recent, changesMembers):
	default:
		l.grantor.holders[m.GetFrom()] = end
		l.send(&raftpb.Message{
			Type:    raftpb.MsgReadIndexResp.Enum(),
			From:    m.To,
			To:      m.From,
			Index:   new(l.raft.BasicStatus().GetCommit()),
			Context: m.Context,
		})
	}
}

func changesMembers(e *raftpb.Entry) bool { return e.GetType() == raftpb.EntryConfChange }

// acknowledge gives Raft a member's acknowledgement, once all who answer queries have what it may commit.
func (l *loop) acknowledge(m *raftpb.Message) {
	if l.leadership == nil || m.GetTerm() != l.leadership.term || m.GetReject() {
		_ = l.raft.Step(m) // It refuses only a node that is no member.
		return
	}
	l.grantor.held = append(l.grantor.held, m)
	l.noteLogEnd(m)
}

func (l *loop) noteLogEnd(m *raftpb.Message) {
	l.grantor.logEnds[m.GetFrom()] = max(l.grantor.logEnds[m.GetFrom()], m.GetIndex())
	l.releaseHeld()
}

// releaseHeld gives Raft the acknowledgements of the entries that every holder has. It
// waits for the leader's own log too, so that the leader can apply a commit at once and tell the holders.
func (l *loop) releaseHeld() {
	g := &l.grantor
	everywhere := uint64(math.MaxUint64)
	for holder := range g.holders {
		everywhere = min(everywhere, g.logEnds[holder], g.logEnds[uint64(l.Node)])
	}
	g.held = slices.DeleteFunc(g.held, func(m *raftpb.Message) bool {
		if m.GetIndex() > everywhere {
			return false
		}
		_ = l.raft.Step(m) // It refuses only a node that is no member.
		return true
	})
}

func (l *loop) expireSubleases() {
	g := &l.grantor
	for holder, end := range g.holders {
		if time.Now().After(end) {
			delete(g.holders, holder)
		}
	}
	g.pastEnds = [...]uint64{g.pastEnds[1], l.log.last()}
	l.releaseHeld()
}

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

// A leader sublets its lease to the followers that have queries to answer. That is
// linearizable because
//   - nothing commits until every tenant has it in its log, or that tenant's time is up;
//   - a tenant answers only while it has applied its whole log;
//   - no follower hears of a commit before the leader has applied it;
//   - a sublease ends before the leader's own, and before the leader or the members change.
//
// Raft's own use of MsgReadIndex never leaves a leader, so that and its response carry subleases.
const (
	subleaseLength = 300 * time.Millisecond
	// subleaseMargin is for clocks that run at different rates.
	subleaseMargin = subleaseLength / 10
	// A follower goes on asking for this many ticks after its last query.
	wantedTicks = 10
	// A tenant whose syncs take longer than this does not make commits wait for them.
	slowSync = 2 * time.Millisecond
)

// Peek answers a query from a follower's own state. It returns nil if the leader must be asked.
func (r *Replica) Peek(query *metadata.Request) *metadata.Reply {
	if r.wanted.Load() < wantedTicks {
		r.wanted.Store(wantedTicks)
	}
	until := r.upToDate.Load()
	if until == nil {
		return nil
	}
	if reply, err := r.Machine.Query(query); err == nil && !metadata.Lapsed(*until) {
		return reply
	}
	return nil
}

// Tenant reports whether commits may be waiting for this follower.
func (r *Replica) Tenant() bool {
	asked := r.lastAsked.Load()
	return asked != nil && time.Since(*asked) < subleaseLength+tick
}

// tenancy is a follower's side.
type tenancy struct {
	nonce []byte // of its last request
	until *time.Time
	from  uint64 // what was committed when it was granted
}

func (l *loop) askForSublease() {
	if l.wanted.Load() == 0 || l.resigning.Load() {
		return
	}
	l.wanted.Add(-1)
	l.tenancy.nonce = binary.BigEndian.AppendUint64(nil, rand.Uint64())
	l.lastAsked.Store(new(time.Now()))
	l.sendReceipt(l.tenancy.nonce)
}

// sendReceipt tells the leader how far the log reaches. That needs no sync, as a restart ends the sublease.
func (l *loop) sendReceipt(nonce []byte) {
	status, last := l.raft.BasicStatus(), l.log.last()
	if term, _ := l.log.Term(last); status.Lead != 0 && status.Lead != status.ID && term == status.GetTerm() {
		l.send(&raftpb.Message{Type: raftpb.MsgReadIndex.Enum(), From: &status.ID, To: &status.Lead, Term: &term, Index: &last, Context: nonce})
	}
}

func (l *loop) takeSublease(m *raftpb.Message) {
	if t := &l.tenancy; t.nonce != nil && bytes.Equal(m.Context, t.nonce) {
		*t = tenancy{until: new(l.lastAsked.Load().Add(subleaseLength)), from: m.GetIndex()}
		l.openIfUpToDate()
	}
}

func (l *loop) openIfUpToDate() {
	if applied := l.log.applied.Index; applied == l.log.last() && applied >= l.tenancy.from {
		l.upToDate.Store(l.tenancy.until)
	}
}

func (l *loop) hasSlowDisk() bool {
	return l.lastSync > slowSync || !l.syncStarted.IsZero() && time.Since(l.syncStarted) > slowSync
}

// landlord is a leader's side, for one reign.
type landlord struct {
	tenants map[uint64]time.Time
	// reach is how far each member's log is known to go.
	reach map[uint64]uint64
	// held are the acknowledgements that Raft must not count yet.
	held []*raftpb.Message
	// pastEnds is the log's last index at each of the last ticks, oldest first.
	pastEnds [2]uint64
	// vacating stops renewals, for a change that must wait until there are no tenants.
	vacating bool
}

// sublet answers a receipt. A follower that lags would hold up every commit, and gets nothing.
func (l *loop) sublet(m *raftpb.Message) {
	if l.reign == nil || m.GetTerm() != l.reign.term {
		return
	}
	d, own, end := &l.landlord, l.reign.lease.Load(), time.Now().Add(subleaseLength+subleaseMargin)
	l.noteReach(m)
	switch {
	case len(m.Context) == 0, d.vacating, m.GetIndex() < d.pastEnds[0], own == nil || own.Before(end), metadata.Lapsed(*own):
	case l.alone(): // It could restart and lead again within the sublease.
	case slices.ContainsFunc(l.log.recent, func(e *raftpb.Entry) bool { return e.GetType() == raftpb.EntryConfChange }):
	default:
		d.tenants[m.GetFrom()] = end
		l.send(&raftpb.Message{Type: raftpb.MsgReadIndexResp.Enum(), From: m.To, To: m.From, Index: new(l.raft.BasicStatus().GetCommit()), Context: m.Context})
	}
}

// acknowledge gives Raft a member's acknowledgement, once all who answer queries have what it may commit.
func (l *loop) acknowledge(m *raftpb.Message) {
	if l.reign == nil || m.GetTerm() != l.reign.term || m.GetReject() {
		_ = l.raft.Step(m) // It refuses only a node that is no member.
		return
	}
	l.landlord.held = append(l.landlord.held, m)
	l.noteReach(m)
}

func (l *loop) noteReach(m *raftpb.Message) {
	l.landlord.reach[m.GetFrom()] = max(l.landlord.reach[m.GetFrom()], m.GetIndex())
	l.releaseHeld()
}

// releaseHeld waits for the leader too, so that it can apply a commit at once and tell the tenants.
func (l *loop) releaseHeld() {
	d, everywhere := &l.landlord, uint64(math.MaxUint64)
	for tenant := range d.tenants {
		everywhere = min(everywhere, d.reach[tenant], d.reach[uint64(l.Node)])
	}
	d.held = slices.DeleteFunc(d.held, func(m *raftpb.Message) bool {
		if m.GetIndex() <= everywhere {
			_ = l.raft.Step(m) // It refuses only a node that is no member.
		}
		return m.GetIndex() <= everywhere
	})
}

func (l *loop) expireSubleases() {
	d := &l.landlord
	for tenant, end := range d.tenants {
		if time.Now().After(end) {
			delete(d.tenants, tenant)
		}
	}
	d.pastEnds = [...]uint64{d.pastEnds[1], l.log.last()}
	l.releaseHeld()
}

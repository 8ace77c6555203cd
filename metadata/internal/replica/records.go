package replica

import (
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// position is a place in the log.
type position struct{ Index, Term uint64 }

func (p *position) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Index)
	wire.Uint(c, 2, &p.Term)
}

type hardState struct{ Term, Vote, Commit uint64 }

func (h *hardState) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &h.Term)
	wire.Uint(c, 2, &h.Vote)
	wire.Uint(c, 3, &h.Commit)
}

// Members are the nodes that hold a rank.
type Members struct{ Voters, Learners []id.Node }

// Fields implements wire.Message.
func (m *Members) Fields(c *wire.Codec) {
	wire.Uints(c, 1, &m.Voters)
	wire.Uints(c, 2, &m.Learners)
}

func (m *Members) confState() *raftpb.ConfState {
	return &raftpb.ConfState{Voters: convert[uint64](m.Voters), Learners: convert[uint64](m.Learners)}
}

func membersOf(c *raftpb.ConfState) Members {
	return Members{convert[id.Node](c.Voters), convert[id.Node](c.Learners)}
}

// All returns the voters and the learners.
func (m *Members) All() []id.Node { return slices.Concat(m.Voters, m.Learners) }

func convert[To, From ~uint32 | ~uint64](from []From) (to []To) {
	for _, v := range from {
		to = append(to, To(v))
	}
	return to
}

// applied is written in the same batch as the state that it describes.
type applied struct {
	position
	Members Members
}

func (a *applied) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.position)
	wire.Nested(c, 2, &a.Members)
}

type storedEntry struct {
	Term uint64
	Type uint8
	Data []byte
}

func (e *storedEntry) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &e.Term)
	wire.Uint(c, 2, &e.Type)
	wire.Bytes(c, 3, &e.Data)
}

// payload is the data of one log entry: every command that was waiting when
// the last sync ended. Requests are a list, so each caller encodes its own as a
// payload, and the loop only joins them.
type payload struct {
	// Format is the cluster's, as the leader knew it. The first entry that has a newer one upgrades the rank.
	Format     wire.Format
	Conditions namespace.Conditions
	Requests   []metadata.Request
	// Digest, if set, has each replica take one after this entry. It needs format 2.
	Digest DigestID
}

func (p *payload) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Format)
	if p.Format > wire.NewestFormat {
		c.Fail(fmt.Errorf("a log entry of format %d was %w", p.Format, wire.ErrNewer))
	}
	wire.Nested(c, 2, &p.Conditions)
	wire.List(c, 3, &p.Requests)
	wire.Uint(c, 4, &p.Digest)
}

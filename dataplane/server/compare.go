package server

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/placement"
	"github.com/nasd-project/nasd/dataplane/store"
)

// Two servers compare the groups that they share by buckets, and then by the
// groups of the buckets that differ. Servers that agree exchange a few KiB.
const (
	buckets    = 1024
	bucketSize = id.Groups / buckets
)

var (
	compare     = mesh.NewMethod[comparison, differences]("objects/compare")
	errOtherMap = errors.New("the two nodes have different maps")
)

type comparison struct {
	Version topology.Version
	From    id.Node
	Digests []uint64 // by bucket
}

func (m *comparison) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &m.Version)
	wire.Uint(c, 2, &m.From)
	wire.Uints(c, 3, &m.Digests)
}

// differences are the buckets that differ, and the answerer's digest of each group in them.
type differences struct {
	Buckets []uint32
	Groups  []id.Group
	Digests []uint64
}

func (m *differences) Fields(c *wire.Codec) {
	wire.Uints(c, 1, &m.Buckets)
	wire.Uints(c, 2, &m.Groups)
	wire.Uints(c, 3, &m.Digests)
	if len(m.Digests) != len(m.Groups) {
		c.Fail(wire.ErrMalformed)
	}
}

// eachSharedGroup visits the groups with objects here that both this node and a peer should hold.
func (s *Server) eachSharedGroup(table *placement.Table, peer id.Node, visit func(id.Group, store.Summary)) {
	for group, summary := range s.Store.Summaries() {
		if set := table.Of(group); set.Has(peer) && set.Has(s.mesh.Self) {
			visit(group, summary)
		}
	}
}

func (s *Server) digests(table *placement.Table, peer id.Node) []uint64 {
	digests := make([]uint64, buckets)
	s.eachSharedGroup(table, peer, func(group id.Group, summary store.Summary) {
		digests[group/bucketSize] ^= summary.Digest
	})
	return digests
}

func (s *Server) compare(_ context.Context, theirs *comparison) (*differences, error) {
	table := s.Servers.Placement()
	if theirs.Version != table.Map.Version || len(theirs.Digests) != buckets {
		return nil, errOtherMap
	}
	found := new(differences)
	ours := s.digests(table, theirs.From)
	for bucket, digest := range ours {
		if digest != theirs.Digests[bucket] {
			found.Buckets = append(found.Buckets, uint32(bucket))
		}
	}
	if found.Buckets == nil {
		return found, nil
	}
	s.eachSharedGroup(table, theirs.From, func(group id.Group, summary store.Summary) {
		if bucket := group / bucketSize; ours[bucket] != theirs.Digests[bucket] {
			found.Groups = append(found.Groups, group)
			found.Digests = append(found.Digests, summary.Digest)
		}
	})
	return found, nil
}

// groupWork is a group, and how many of its objects a peer may lack.
type groupWork struct {
	group id.Group
	count uint64
}

// differing returns the shared groups in which a peer may lack something. If it
// cannot be asked, that is all of them.
func (s *Server) differing(ctx context.Context, table *placement.Table, peer id.Node) (tasks []groupWork, err error) {
	ours := &comparison{Version: table.Map.Version, From: s.mesh.Self, Digests: s.digests(table, peer)}
	found, err := compare.Call(ctx, s.mesh, peer, ours)
	differs := map[uint32]bool{}
	theirs := map[id.Group]uint64{}
	if err == nil {
		if len(found.Buckets) == 0 {
			return nil, nil
		}
		for _, bucket := range found.Buckets {
			differs[bucket] = true
		}
		for i, group := range found.Groups {
			theirs[group] = found.Digests[i]
		}
	}
	s.eachSharedGroup(table, peer, func(group id.Group, summary store.Summary) {
		if err != nil || differs[uint32(group/bucketSize)] && theirs[group] != summary.Digest {
			tasks = append(tasks, groupWork{group, summary.Count})
		}
	})
	return tasks, err
}

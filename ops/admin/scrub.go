package admin

import (
	"context"
	"net/netip"
	"sync"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/server"
)

// Scrubbed is one node's part of `nasd scrub --json`.
type Scrubbed struct {
	Node    id.Node    `json:"node"`
	Address netip.Addr `json:"address"`
	Objects uint64     `json:"objects"`
	Bytes   uint64     `json:"bytes"`
	// Damaged copies were found, and Unmended ones remain.
	Damaged  uint64 `json:"damaged_copies"`
	Unmended uint64 `json:"unmended_copies"`
	Error    string `json:"error"`
}

var runScrub = endpoint[none, []Scrubbed]{"/v1/scrub", 0}

// Scrub has every object server verify all that it holds, and mend what it can.
func (s *Service) Scrub(ctx context.Context) []Scrubbed {
	nodes := s.Cluster.Map().With(topology.Store)
	results := make([]Scrubbed, len(nodes))
	var calls sync.WaitGroup
	for i, n := range nodes {
		calls.Go(func() { results[i] = s.scrubNode(ctx, n) })
	}
	calls.Wait()
	return results
}

func (s *Service) scrubNode(ctx context.Context, n *topology.Node) Scrubbed {
	done, err := server.Scrub(ctx, s.Mesh, n.ID)
	if err != nil {
		return Scrubbed{Node: n.ID, Address: n.Address.Addr(), Error: err.Error()}
	}
	return Scrubbed{
		Node:     n.ID,
		Address:  n.Address.Addr(),
		Objects:  done.Objects,
		Bytes:    done.Bytes,
		Damaged:  done.Damaged,
		Unmended: done.Unmended,
	}
}

// Scrub calls Service.Scrub.
func (c *Client) Scrub(ctx context.Context) ([]Scrubbed, error) { return runScrub.call(ctx, c, none{}) }

package admin

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// electionWait is how long a rank may lack a leader before it is taken to lack a majority.
const electionWait = 5 * time.Second

type nodeRequest struct {
	Node   string `json:"node"`
	Cancel bool   `json:"cancel"`
	Force  bool   `json:"force"`
}

var (
	makeToken  = endpoint[time.Duration, string]{"/v1/token", requestTimeout}
	drainNode  = endpoint[nodeRequest, id.Node]{"/v1/nodes/drain", requestTimeout}
	removeNode = endpoint[nodeRequest, id.Node]{"/v1/nodes/remove", 0}
)

func (s *Service) makeToken(_ context.Context, life time.Duration) (string, error) {
	return s.Token(life), nil
}

// Token returns a join token, which sends a new node to this one first.
func (s *Service) Token(life time.Duration) string {
	var contacts []netip.AddrPort
	for _, n := range s.Cluster.Map().Nodes {
		switch {
		case n.ID == s.Mesh.Self:
			contacts = slices.Insert(contacts, 0, n.Address)
		case s.Mesh.Hears(n.ID):
			contacts = append(contacts, n.Address)
		}
	}
	return s.Cluster.Authority.Token(contacts, s.now().Add(life)).Text()
}

// findNode takes a node's ID or its address.
func findNode(m *topology.Map, name string) (*topology.Node, error) {
	addr, _ := netip.ParseAddr(strings.Trim(name, "[] "))
	var found *topology.Node
	for i, n := range m.Nodes {
		if fmt.Sprint(n.ID) != strings.TrimSpace(name) && n.Address.Addr() != addr {
			continue
		}
		if found != nil {
			return nil, fmt.Errorf("nodes %d and %d have that address; give the ID", found.ID, n.ID)
		}
		found = &m.Nodes[i]
	}
	if found == nil {
		return nil, errors.New("there is no such node; `nasd node list` shows their IDs and addresses")
	}
	return found, nil
}

func (s *Service) drainNode(ctx context.Context, q nodeRequest) (id.Node, error) {
	return s.DrainNode(ctx, q.Node, q.Cancel)
}

// DrainNode starts to move everything off a node, or with cancel lets it hold things again.
func (s *Service) DrainNode(ctx context.Context, name string, cancel bool) (id.Node, error) {
	seen := s.surveyor().TakeWhen(ctx, (*survey.Survey).HasLeaders, electionWait)
	n, err := findNode(seen.Map, name)
	switch {
	case err != nil:
		return 0, err
	case cancel:
		return n.ID, s.membership().SetIntent(ctx, seen, n.ID, topology.Stay)
	case !seen.Up(n.ID):
		return 0, errors.New("it is down; start it, or give up on it with `nasd node remove`")
	}
	return n.ID, s.membership().SetIntent(ctx, seen, n.ID, topology.Drain)
}

func (s *Service) removeNode(ctx context.Context, q nodeRequest) (id.Node, error) {
	return s.RemoveNode(ctx, q.Node, q.Force)
}

// RemoveNode has a node leave once it is drained. One that is down leaves at
// once, unless it may have an object's last copy and force is not set.
func (s *Service) RemoveNode(ctx context.Context, name string, force bool) (id.Node, error) {
	seen := s.surveyor().TakeWhen(ctx, (*survey.Survey).HasLeaders, electionWait)
	n, err := findNode(seen.Map, name)
	switch {
	case err != nil:
		return 0, err
	case seen.Up(n.ID):
		return n.ID, s.membership().SetIntent(ctx, seen, n.ID, topology.Remove)
	}
	return n.ID, s.membership().RemoveDown(ctx, seen, n, force)
}

// Token calls Service.Token.
func (c *Client) Token(ctx context.Context, life time.Duration) (string, error) {
	return makeToken.call(ctx, c, life)
}

// DrainNode calls Service.DrainNode.
func (c *Client) DrainNode(ctx context.Context, node string, cancel bool) (id.Node, error) {
	return drainNode.call(ctx, c, nodeRequest{Node: node, Cancel: cancel})
}

// RemoveNode calls Service.RemoveNode.
func (c *Client) RemoveNode(ctx context.Context, node string, force bool) (id.Node, error) {
	return removeNode.call(ctx, c, nodeRequest{Node: node, Force: force})
}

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
	return s.Cluster.Authority.Token(contacts, time.Now().Add(life)).Text()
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
	v := s.surveyOnceOver(ctx, (*survey).electing, electionWait)
	n, err := findNode(v.Map, name)
	switch {
	case err != nil:
		return 0, err
	case cancel:
		return n.ID, s.setIntent(ctx, v, n.ID, topology.Stay)
	case !v.up(n.ID):
		return 0, errors.New("it is down; start it, or give up on it with `nasd node remove`")
	}
	return n.ID, s.setIntent(ctx, v, n.ID, topology.Drain)
}

func (s *Service) removeNode(ctx context.Context, q nodeRequest) (id.Node, error) {
	return s.RemoveNode(ctx, q.Node, q.Force)
}

// RemoveNode has a node leave once it is drained. One that is down leaves at
// once, unless it may have an object's last copy and force is not set.
func (s *Service) RemoveNode(ctx context.Context, name string, force bool) (id.Node, error) {
	v := s.surveyOnceOver(ctx, (*survey).electing, electionWait)
	n, err := findNode(v.Map, name)
	switch {
	case err != nil:
		return 0, err
	case v.up(n.ID):
		return n.ID, s.setIntent(ctx, v, n.ID, topology.Remove)
	}
	return n.ID, s.abandon(ctx, v, n, force)
}

func (s *Service) editMap(ctx context.Context, node id.Node, edit func(*topology.Map, *topology.Node) error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return s.spread(ctx, s.Cluster.EditMap(ctx, func(m *topology.Map) error {
		n := m.Node(node)
		if n == nil {
			return errors.New("it has already been removed")
		}
		err := edit(m, n)
		m.Arrange(s.Mesh.Hears)
		return err
	}))
}

func (s *Service) setIntent(ctx context.Context, v *survey, node id.Node, intent topology.Intent) error {
	if err := v.needLeaders(); err != nil {
		return err
	}
	return s.editMap(ctx, node, func(m *topology.Map, n *topology.Node) error {
		copies, _ := m.Copies()
		wasStaying := n.Intent == topology.Stay
		n.Intent = intent
		if !wasStaying || intent == topology.Stay {
			return nil
		}
		return v.vetDrain(m, n, copies)
	})
}

func (v *survey) needLeaders() error {
	for _, r := range v.Map.Ranks {
		if _, leader := v.replica(r.ID); leader == 0 {
			return fmt.Errorf("rank %d has no majority; start its nodes, or see `nasd recover --help`", r.ID)
		}
	}
	return nil
}

func (v *survey) electing() bool { return v.needLeaders() != nil }

// vetDrain says why the nodes that stay could not do without one.
func (v *survey) vetDrain(m *topology.Map, n *topology.Node, copies int) error {
	for _, role := range []topology.Roles{topology.Meta, topology.Store} {
		rest := m.Offering(role)
		wanted := min(len(rest), topology.Replicas)
		rest = slices.DeleteFunc(rest, func(other *topology.Node) bool { return !v.up(other.ID) })
		switch {
		case !n.Roles.Has(role):
		case wanted == 0:
			return fmt.Errorf("it has the last copy: no other node has the %v role; join one first", role)
		case role == topology.Meta && 2*len(rest) <= wanted:
			return errors.New("the other metadata nodes that are up would be no majority; first start or remove those that are down")
		case role == topology.Store && len(rest) < wanted:
			return errors.New("too few object servers are up to take its copies; first start or remove those that are down")
		case role == topology.Store && wanted == copies && v.room(rest) < v.objects(n.ID).Usage.Live:
			return errors.New("the other nodes have no room for its objects; delete files or join another node")
		}
	}
	return nil
}

func (v *survey) room(servers []*topology.Node) (free uint64) {
	for _, n := range servers {
		free += v.objects(n.ID).Usage.Free
	}
	return free
}

// abandon takes a node that is down off the map.
func (s *Service) abandon(ctx context.Context, v *survey, n *topology.Node, force bool) error {
	if err := v.needLeaders(); err != nil {
		return err
	}
	if n.Roles.Has(topology.Store) && !force {
		found, err := s.audit(ctx)
		if err != nil {
			return err
		}
		if found.Lost > 0 {
			return fmt.Errorf("it may have the last copy of %d objects, which `nasd check` lists; start it, or give them up with --force", found.Lost)
		}
	}
	return s.editMap(ctx, n.ID, func(m *topology.Map, n *topology.Node) error {
		m.Delete(n.ID)
		if slices.ContainsFunc(m.Ranks, func(r topology.Rank) bool { return len(r.Nodes) == 0 }) {
			return errors.New("it has the last replica of a rank")
		}
		return nil
	})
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

package admin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/object"
)

var getStatus = endpoint[none, Status]{"/v1/status", requestTimeout}

// Status asks every node, so it works without etcd or a majority.
func (s *Service) Status(ctx context.Context) Status { return s.describe(ctx, s.survey(ctx)) }

func (s *Service) describe(ctx context.Context, v *survey) Status {
	status := Status{Health: Healthy, Problems: []string{}, Cluster: s.Cluster.Charter.ID, Addresses: []AddressStatus{}}
	status.Capacity.Total, status.Capacity.Free = s.Servers.Capacity()
	status.Copies.Target, status.Copies.Required = v.Map.Copies()
	status.Copies.Sync = replication.Bound(v.Replication.Writes, v.Tuning.Replication, status.Copies.Target)
	status.Copies.Required = min(status.Copies.Required, max(status.Copies.Sync, 1))
	loads := s.loads(ctx)
	for i := range v.Map.Nodes {
		status.addNode(v, &v.Map.Nodes[i], loads, s.EmbeddedEtcd)
	}
	for _, r := range v.Map.Ranks {
		status.addRank(v, r)
	}
	if len(v.Map.Ranks) < v.Map.RanksDue(v.up) {
		status.note(Degraded, "a rank is still to be made")
	}
	status.addObjects(v)
	status.addEtcd(v, s.EmbeddedEtcd)
	for _, prefix := range v.Addresses {
		address := v.address(prefix)
		status.Addresses = append(status.Addresses, address)
		if !address.Holder.IsValid() {
			status.note(Degraded, "no head serves %v%s", prefix, prefixed(": ", address.Trouble))
		}
	}
	return status
}

func (s *Service) loads(ctx context.Context) map[id.Node]coordination.Load {
	if !s.Cluster.Leased() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second/2)
	defer cancel()
	loads, _ := s.Cluster.Loads(ctx) // The status can do without them.
	return loads
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}

func (s *Status) note(health Health, format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
	if s.Health != Unavailable {
		s.Health = health
	}
}

func (s *Status) addNode(v *survey, n *topology.Node, loads map[id.Node]coordination.Load, embedded bool) {
	node := NodeStatus{ID: n.ID, Address: n.Address.Addr(), Up: v.up(n.ID), Roles: n.Roles, Domain: n.Domain, Weight: n.Weight, CPU: loads[n.ID].CPU}
	switch {
	case !node.Up:
		node.State = NodeDown
		if n.Out {
			node.State = NodeOut
		}
		s.note(Degraded, "%v is down: %v", n, v.silences[n.ID])
	case n.Intent == topology.Remove:
		node.State = NodeLeaving
	case n.Intent == topology.Stay:
		node.State = NodeUp
	case v.emptied(n, embedded):
		node.State = NodeDrained
	default:
		node.State = NodeDraining
	}
	if node.Up {
		report := v.reports[n.ID]
		node.Version, node.Started, node.Ports = report.Version, report.Started, report.Ports
	}
	if p := v.objects(n.ID); p != nil {
		node.Objects, node.Capacity = p.Usage.Objects, Capacity{p.Usage.Total, p.Usage.Free, p.Usage.Live, p.Usage.Dead}
		s.Capacity.Stored, s.Capacity.Reclaimable = s.Capacity.Stored+p.Usage.Live, s.Capacity.Reclaimable+p.Usage.Dead
		if p.Usage.Free < object.MaxSize && n.Intent == topology.Stay {
			s.note(Degraded, "the disk of %v is full; delete files or add space", n)
		}
	}
	s.Nodes = append(s.Nodes, node)
}

// emptied reports whether a node that is up holds nothing any more.
func (v *survey) emptied(n *topology.Node, embeddedEtcd bool) bool {
	if !v.up(n.ID) || len(v.reports[n.ID].Held) > 0 || v.Map.Holds(n.ID) {
		return false
	}
	if p := v.objects(n.ID); p != nil && (p.Usage.Objects > 0 || p.Version < v.Map.Version) {
		return false
	}
	if members := v.etcd(); embeddedEtcd && (members == nil || members.Has(n.ID)) {
		return false
	}
	return !slices.ContainsFunc(v.Map.Ranks, func(r topology.Rank) bool {
		status, leader := v.replica(r.ID)
		return leader == 0 || slices.Contains(status.Voters, n.ID) || slices.Contains(status.Learners, n.ID)
	})
}

func sameNodes(a, b []id.Node) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (s *Status) addRank(v *survey, r topology.Rank) {
	found, leader := v.replica(r.ID)
	rank := RankStatus{
		ID: r.ID, Voters: append([]id.Node{}, found.Voters...), Learners: append([]id.Node{}, found.Learners...), Home: r.Home, Inodes: found.Inodes, Requests: found.Requests,
	}
	switch wanted := min(len(v.Map.Offering(topology.Meta)), topology.Replicas); {
	case leader == 0 && r.ID > 0 && (found.New || len(found.Voters) == 0) && topology.Majority(r.Voters(), v.up):
		s.note(Degraded, "rank %d is starting", r.ID)
	case leader == 0:
		s.note(Unavailable, "rank %d has no leader; it needs a majority of nodes %v", r.ID, r.Voters())
	case len(found.Current) < wanted:
		s.note(Degraded, "rank %d has %d of %d replicas up to date", r.ID, len(found.Current), wanted)
	case !sameNodes(found.Voters, r.Voters()) || !sameNodes(found.Current, r.Nodes):
		s.note(Degraded, "rank %d is changing its members", r.ID)
	}
	if leader != 0 {
		rank.Leader = v.Map.Node(leader).Address.Addr()
	}
	s.Ranks = append(s.Ranks, rank)
}

func (s *Status) addObjects(v *survey) {
	up, down, counting := 0, 0, false
	for _, n := range v.Map.With(topology.Store) {
		p := v.objects(n.ID)
		if p == nil {
			down++
			continue
		}
		if n.Intent == topology.Stay {
			up++
		}
		counting = counting || p.Version < v.Map.Version
		s.Copies.Backlog += p.Backlog
		r := &s.Repair
		*r = Repair{r.Missing + p.Lacking, r.Misplaced + p.Surplus, r.Damaged + p.Damaged, r.Copied + p.Fetched}
	}
	switch {
	case s.Copies.Target == 0:
		s.note(Unavailable, "no node has the store role; join one that has")
	case up < s.Copies.Required:
		s.note(Unavailable, "writes need %d object servers, and wait because %d are up", s.Copies.Required, up)
	case down >= s.Copies.Target:
		s.note(Unavailable, "%d object servers are down, and some objects may have no other copy", down)
	}
	if s.Repair.Damaged > 0 {
		s.note(Degraded, "%d copies of objects are damaged; `nasd check` says whether they have good ones", s.Repair.Damaged)
	}
	if s.Repair.Missing+s.Repair.Misplaced > 0 || s.Copies.Backlog > 0 || counting {
		s.note(Degraded, "some objects are not yet on all of their servers")
	}
}

func (s *Status) addEtcd(v *survey, embedded bool) {
	s.Etcd = EtcdStatus{Embedded: embedded, Voters: []id.Node{}}
	for _, report := range v.reports {
		s.Etcd.Up = s.Etcd.Up || report.Leased
	}
	members := v.etcd()
	if members != nil {
		s.Etcd.Voters = members.Voters
	}
	switch {
	case !s.Etcd.Up || embedded && members == nil:
		s.note(Degraded, "etcd does not answer; shares, nodes and addresses stay as they are")
	case embedded && !sameNodes(members.Voters, v.Map.Core().Voters()):
		s.note(Degraded, "etcd is changing its members")
	}
}

func (v *survey) address(prefix netip.Prefix) AddressStatus {
	status := AddressStatus{Address: prefix}
	for _, n := range v.Map.Nodes {
		switch report := v.reports[n.ID]; {
		case report == nil:
		case slices.Contains(report.Held, prefix.Addr()):
			return AddressStatus{Address: prefix, Holder: n.Address.Addr()}
		case report.Troubles[prefix.Addr()] != "":
			status.Trouble = fmt.Sprintf("on %v, %s", &n, report.Troubles[prefix.Addr()])
		}
	}
	return status
}

// Status describes the cluster.
func (c *Client) Status(ctx context.Context) (Status, error) { return getStatus.call(ctx, c, none{}) }

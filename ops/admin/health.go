package admin

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/ops/internal/survey"
	"github.com/nasd-project/nasd/ops/internal/upgrade"
)

var getStatus = endpoint[none, Status]{"/v1/status", requestTimeout}

// Status asks every node, so it works without etcd or a majority.
func (s *Service) Status(ctx context.Context) Status {
	seen := s.surveyor().Take(ctx)
	status := Status{
		Health:    Healthy,
		Problems:  []string{},
		Withheld:  map[id.Node][]string{},
		Cluster:   s.Cluster.Charter.ID,
		Addresses: []AddressStatus{},
		Format:    seen.Format(),
		Upgrade:   upgrade.Assess(seen),
	}
	status.Capacity.Total, status.Capacity.Free = s.Servers.Capacity()
	status.Copies.Target, status.Copies.Required = seen.Map.Copies()
	status.Copies.Sync = replication.Bound(seen.Replication.Writes, seen.Tuning.Replication, status.Copies.Target)
	status.Copies.Required = min(status.Copies.Required, max(status.Copies.Sync, 1))
	loads := s.loads(ctx)
	for i, n := range seen.Map.Nodes {
		status.addNode(seen, &seen.Map.Nodes[i], loads[n.ID], s.EmbeddedEtcd)
	}
	for _, r := range seen.Map.Ranks {
		status.addRank(seen, r)
	}
	if len(seen.Map.Ranks) < seen.Map.RanksDue(seen.Up) {
		status.note(Degraded, "a rank is still to be made")
	}
	status.addObjects(seen)
	status.addEtcd(seen, s.EmbeddedEtcd)
	for _, prefix := range seen.Addresses {
		status.addAddress(addressStatus(seen, prefix))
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

// note records a problem. Health only ever gets worse.
func (s *Status) note(health Health, format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
	if s.Health != Unavailable {
		s.Health = health
	}
}

func (s *Status) addNode(seen *survey.Survey, n *topology.Node, load coordination.Load, embeddedEtcd bool) {
	node := NodeStatus{
		ID:      n.ID,
		Address: n.Address.Addr(),
		Up:      seen.Up(n.ID),
		State:   nodeState(seen, n, embeddedEtcd),
		Roles:   n.Roles,
		Domain:  n.Domain,
		Weight:  n.Weight,
		CPU:     load.CPU,
	}
	if node.Up {
		report := seen.Reports[n.ID]
		node.Version = report.Version
		node.Started = report.Started
		node.Ports = Ports(report.Ports)
		node.NewestFormat = report.Newest()
		if len(report.Withheld) > 0 {
			s.Withheld[n.ID] = report.Withheld
		}
	} else {
		s.note(Degraded, "%v is down: %v", n, seen.Silences[n.ID])
	}
	if shares := s.Withheld[n.ID]; shares != nil {
		s.note(Degraded, "%v does not serve the shares %v, whose restrictions it cannot enforce; install a newer nasd there", n, shares)
	}
	if p := seen.Objects(n.ID); p != nil {
		node.Objects = p.Usage.Objects
		node.Capacity = Capacity{Total: p.Usage.Total, Free: p.Usage.Free, Stored: p.Usage.Live, Reclaimable: p.Usage.Dead}
		s.Capacity.Stored += p.Usage.Live
		s.Capacity.Reclaimable += p.Usage.Dead
		if p.Usage.Free < object.MaxSize && n.Intent == topology.Stay {
			s.note(Degraded, "the disk of %v is full; delete files or add space", n)
		}
	}
	s.Nodes = append(s.Nodes, node)
}

func nodeState(seen *survey.Survey, n *topology.Node, embeddedEtcd bool) NodeState {
	switch {
	case !seen.Up(n.ID) && n.Out:
		return NodeOut
	case !seen.Up(n.ID):
		return NodeDown
	case n.Intent == topology.Remove:
		return NodeLeaving
	case n.Intent == topology.Stay:
		return NodeUp
	case seen.Drained(n.ID, embeddedEtcd):
		return NodeDrained
	default:
		return NodeDraining
	}
}

func sameNodes(a, b []id.Node) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (s *Status) addRank(seen *survey.Survey, r topology.Rank) {
	found, leader := seen.Rank(r.ID)
	rank := RankStatus{
		ID:          r.ID,
		Voters:      append([]id.Node{}, found.Voters...),
		Learners:    append([]id.Node{}, found.Learners...),
		Home:        r.Home,
		Inodes:      found.Inodes,
		Requests:    found.Requests,
		Divergences: s.addDivergences(seen, r),
	}
	if len(found.Disputed) > 0 {
		remedy := "the log of its leader names one that is damaged"
		if len(found.Disputed) < len(r.Nodes) {
			remedy = "start its other nodes"
		}
		s.note(Degraded, "the replicas of rank %d on nodes %v differ, and none is known to be sound; %s", r.ID, found.Disputed, remedy)
	}
	wanted := min(len(seen.Map.Offering(topology.Meta)), topology.Replicas)
	switch {
	case leader == 0 && r.ID > 0 && (found.New || len(found.Voters) == 0) && topology.Majority(r.Voters(), seen.Up):
		s.note(Degraded, "rank %d is starting", r.ID)
	case leader == 0:
		s.note(Unavailable, "rank %d has no leader; it needs a majority of nodes %v", r.ID, r.Voters())
	case len(found.Current) < wanted:
		s.note(Degraded, "rank %d has %d of %d replicas up to date", r.ID, len(found.Current), wanted)
	case !sameNodes(found.Voters, r.Voters()) || !sameNodes(found.Current, r.Nodes):
		s.note(Degraded, "rank %d is changing its members", r.ID)
	}
	if leader != 0 {
		rank.Leader = seen.Map.Node(leader).Address.Addr()
	}
	s.Ranks = append(s.Ranks, rank)
}

// addDivergences returns those of a rank, and notes the ones that still stand.
func (s *Status) addDivergences(seen *survey.Survey, r topology.Rank) []Divergence {
	all := []Divergence{}
	for _, node := range r.Nodes {
		replica := seen.Replica(r.ID, node)
		state := ReplicaRebuilt
		switch {
		case replica.LastDiverged.IsZero():
			continue
		case replica.Kept:
			state = ReplicaKept
		case replica.Diverged:
			state = ReplicaRebuilding
			s.note(Degraded, "the replica of rank %d on node %d differs from the others, and is being rebuilt", r.ID, node)
		}
		all = append(all, Divergence{Node: node, Found: replica.LastDiverged, State: state})
	}
	return all
}

func (s *Status) addObjects(seen *survey.Survey) {
	var up, down int
	counting := false // whether a server has yet to count its objects under this map
	for _, n := range seen.Map.With(topology.Store) {
		p := seen.Objects(n.ID)
		if p == nil {
			down++
			continue
		}
		if n.Intent == topology.Stay {
			up++
		}
		counting = counting || p.Version < seen.Map.Version
		s.Copies.Backlog += p.Backlog
		s.Repair.Missing += p.Lacking
		s.Repair.Misplaced += p.Surplus
		s.Repair.Damaged += p.Damaged
		s.Repair.Copied += p.Fetched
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

func (s *Status) addEtcd(seen *survey.Survey, embedded bool) {
	s.Etcd = EtcdStatus{Embedded: embedded, Voters: []id.Node{}}
	for _, report := range seen.Reports {
		s.Etcd.Up = s.Etcd.Up || report.Leased
	}
	members := seen.Etcd()
	if members != nil {
		s.Etcd.Voters = members.Voters
	}
	switch {
	case !s.Etcd.Up || embedded && members == nil:
		s.note(Degraded, "etcd does not answer; shares, nodes and addresses stay as they are")
	case embedded && !sameNodes(members.Voters, seen.Map.Core().Voters()):
		s.note(Degraded, "etcd is changing its members")
	}
}

func (s *Status) addAddress(a AddressStatus) {
	s.Addresses = append(s.Addresses, a)
	switch {
	case a.Holder.IsValid():
	case a.Trouble == "":
		s.note(Degraded, "no head serves %v", a.Address)
	default:
		s.note(Degraded, "no head serves %v: %s", a.Address, a.Trouble)
	}
}

// Status describes the cluster.
func (c *Client) Status(ctx context.Context) (Status, error) { return getStatus.call(ctx, c, none{}) }

package dataplane

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/internal/transfer"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/placement"
)

// Config is what Servers runs on.
type Config struct {
	Mesh *mesh.Mesh
	// Env defaults to that of Mesh. A Client and a Shelf use that of their Servers.
	Env *coordination.Env
}

// Servers is all the object servers, as one node sees them.
type Servers struct {
	Mesh      *mesh.Mesh
	Placement func() *placement.Table
	Key       transfer.Key
	// Local is this node's server, if it has one, and Resident fills p if the kernel has that
	// server's copy in memory. They are set before the first call.
	Local    transfer.Server
	Resident func(name id.Object, offset int, p []byte) bool

	env           *coordination.Env
	cluster       *coordination.Cluster
	reads, writes atomic.Uint64
	hedges        prometheus.Counter
	hedgeCredit   atomic.Int32

	// The reads that no caller waits for run in work, until Close ends life.
	life context.Context
	end  context.CancelFunc
	work sync.WaitGroup

	// mu guards links. It is taken before a link's mutex.
	mu    sync.Mutex
	links map[id.Node]*link
}

// Open returns the object servers of a cluster. It connects to each when that is first needed.
func Open(c Config) *Servers {
	c.Env = c.Mesh.EnvOr(c.Env)
	cluster := c.Mesh.Cluster
	metrics := c.Env.Metrics
	s := &Servers{
		Mesh:      c.Mesh,
		Placement: placement.Follow(cluster.Map),
		Key:       cluster.Key("object capabilities"),
		env:       c.Env,
		cluster:   cluster,
		hedges:    metrics.Counter("hedged_reads_total", "Reads that were also sent to a second copy."),
		links:     map[id.Node]*link{},
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.hedgeCredit.Store(maxHedgeCredit)
	metrics.Gauges("fetch_seconds", "What a read from each server takes this node, by its size.",
		[]string{"node", "up_to"}, s.emitCosts)
	return s
}

// NewServers returns the servers of a mesh.
//
// Deprecated: Use Open.
func NewServers(m *mesh.Mesh) *Servers { return Open(Config{Mesh: m}) }

// Close ends the reads that no caller waits for. No call may be in progress or follow.
func (s *Servers) Close() error {
	s.end()
	s.work.Wait()
	return nil
}

// Counts returns the objects that this node has read and written.
func (s *Servers) Counts() (reads, writes uint64) { return s.reads.Load(), s.writes.Load() }

// At returns one server.
func (s *Servers) At(node id.Node) transfer.Server { return s.link(node) }

func (s *Servers) link(node id.Node) *link {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.links[node] != nil:
	case node == s.Mesh.Self:
		s.links[node] = &link{Server: s.Local}
	default:
		dial := func(ctx context.Context) (net.Conn, error) { return s.Mesh.Dial(ctx, node, transfer.Service) }
		s.links[node] = &link{Server: transfer.NewClient(node, s.Key, s.env.Now, dial)}
	}
	return s.links[node]
}

// nearestFirst puts this node ahead of the others.
func (s *Servers) nearestFirst(nodes []id.Node) []id.Node {
	if i := slices.Index(nodes, s.Mesh.Self); i > 0 {
		nodes[0], nodes[i] = nodes[i], nodes[0]
	}
	return nodes
}

// Delete removes objects from those of their servers that answer. Repair finds
// the copies that it misses, so it fails only if it removes no copy of one.
func (s *Servers) Delete(ctx context.Context, objects []id.Object) error {
	table := s.Placement()
	var mu sync.Mutex // guards failures
	failures := map[id.Node]error{}
	var calls sync.WaitGroup
	for node, batch := range table.Sort(objects) {
		calls.Go(func() {
			err := s.At(node).Delete(ctx, batch)
			mu.Lock()
			defer mu.Unlock()
			failures[node] = err
		})
	}
	calls.Wait()
	for _, o := range objects {
		set := table.Of(o.Group)
		if !slices.ContainsFunc(set.Nodes(), func(n id.Node) bool { return failures[n] == nil }) {
			return errors.Join(object.ErrUnavailable, failures[set[0]])
		}
	}
	return nil
}

// Capacity returns the total and the free bytes as files would count them,
// after their copies. The total is zero until some server has been heard.
func (s *Servers) Capacity() (total, free uint64) {
	table := s.Placement()
	var sizes, rooms diskSizes
	for i := range table.Map.Nodes {
		n := &table.Map.Nodes[i]
		if !n.Offers(topology.Store) {
			continue
		}
		space, known := s.Mesh.SpaceOf(n.ID)
		if !known {
			continue
		}
		sizes.add(space.Total)
		if s.Mesh.Hears(n.ID) {
			rooms.add(space.Free)
		}
	}
	total = sizes.fits(table.Target)
	if rooms.count < table.Required {
		return total, total // Writes must wait for the servers, and not fail for space.
	}
	return total, min(rooms.fits(table.Target), total)
}

// diskSizes is the sizes of some disks.
type diskSizes struct {
	count   int
	sum     uint64
	largest [topology.Replicas - 1]uint64 // in descending order
}

func (p *diskSizes) add(size uint64) {
	p.count++
	p.sum += size
	for i := range p.largest {
		p.largest[i], size = max(p.largest[i], size), min(p.largest[i], size)
	}
}

// fits returns how much can be stored in so many copies. No disk holds two copies of
// an object, so a disk that is larger than the rest together cannot be filled.
func (p *diskSizes) fits(copies int) uint64 {
	copies = max(min(copies, p.count), 1)
	most := p.sum / uint64(copies)
	rest := p.sum
	for i, size := range p.largest[:copies-1] {
		rest -= size
		most = min(most, rest/uint64(copies-i-1))
	}
	return most
}

func errSilent(node id.Node) error {
	return fmt.Errorf("node %d is silent: %w", node, object.ErrUnavailable)
}

package rig

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// Each cluster has loopback addresses of its own, so its ports can be fixed.
const (
	NFSPort     = 22049
	SMBPort     = 20445
	ClusterPort = 27481
)

var subnets atomic.Uint32

// Subnet returns the addresses of a part of the loopback network that no other test uses.
func Subnet() func(host int) netip.Addr {
	subnet := byte(subnets.Add(1))
	return func(host int) netip.Addr {
		return netip.AddrFrom4([4]byte{127, byte(1 + os.Getpid()%250), subnet, byte(host)})
	}
}

// Cluster is nodes in this process, on a network that can be cut. It belongs to one goroutine.
type Cluster struct {
	// Host returns an address on the cluster's network. Node N starts at Host(N).
	Host func(int) netip.Addr

	t       testing.TB
	adjust  []func(*node.Config)
	network network
	nodes   []*Node // by ID, from 1
	running map[id.Node]bool
	cutOff  map[id.Node]bool
}

// NewCluster starts nodes, and returns once they are healthy.
func NewCluster(t testing.TB, size int, adjust ...func(*node.Config)) *Cluster {
	t.Helper()
	c := &Cluster{
		Host:    Subnet(),
		t:       t,
		adjust:  adjust,
		network: network{cut: map[[2]id.Node]bool{}},
		running: map[id.Node]bool{},
		cutOff:  map[id.Node]bool{},
	}
	for range size {
		c.Add()
	}
	c.AwaitHealth()
	return c
}

// Add starts the first node, or joins the next.
func (c *Cluster) Add(adjust ...func(*node.Config)) *Node {
	c.t.Helper()
	self := id.Node(len(c.nodes) + 1)
	place := func(config *node.Config) {
		config.Listen = c.Host(int(self))
		config.NFSPort = NFSPort
		config.SMBPort = SMBPort
		config.ClusterPort = ClusterPort
		config.Log = config.Log.With("on", self)
		config.Intercept = func(from id.Node, conn net.Conn) net.Conn {
			return &link{Conn: conn, isCut: func() bool { return c.network.isCut(from, self) }}
		}
		if self > 1 {
			config.Join = c.Token(time.Hour)
		}
	}
	adjust = slices.Concat([]func(*node.Config){place}, c.adjust, adjust)
	if self == 1 {
		c.nodes = append(c.nodes, Start(c.t, adjust...))
	} else {
		c.nodes = append(c.nodes, launch(c.t, configure(c.t, adjust...)))
	}
	c.running[self] = true
	return c.Node(self)
}

// AddHead joins a node that is only a head.
func (c *Cluster) AddHead(adjust func(*node.Config)) *Node {
	c.t.Helper()
	return c.Add(func(config *node.Config) { config.Roles = topology.Head }, adjust)
}

// Sum adds up a metric over the live nodes.
func (c *Cluster) Sum(metric string, labels ...string) (sum float64) {
	for _, n := range c.Live() {
		sum += c.Node(n).Metrics().Sum(metric, labels...)
	}
	return sum
}

// Token returns a join token.
func (c *Cluster) Token(life time.Duration) string {
	c.t.Helper()
	token, err := c.Any().Admin.Token(c.t.Context(), life)
	Check(c.t, err)
	return token
}

// Node returns a node as it was last started.
func (c *Cluster) Node(n id.Node) *Node { return c.nodes[n-1] }

// Live returns the nodes that run and are not cut off.
func (c *Cluster) Live() []id.Node {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.running)), func(n id.Node) bool { return c.cutOff[n] })
}

// Any returns a live node.
func (c *Cluster) Any() *Node { return c.Node(c.Live()[0]) }

// Leader returns the node that leads rank 0.
func (c *Cluster) Leader() id.Node {
	c.t.Helper()
	status := c.Await("rank 0 has a leader", func(s admin.Status) bool { return s.Ranks[0].Leader.IsValid() })
	return c.At(status.Ranks[0].Leader)
}

// At returns the newest node with an address.
func (c *Cluster) At(addr netip.Addr) (found id.Node) {
	for i, n := range c.nodes {
		if n.Config.Listen == addr {
			found = id.Node(i + 1)
		}
	}
	return found
}

// Other returns a live node that is none of those given.
func (c *Cluster) Other(than ...id.Node) id.Node {
	return slices.DeleteFunc(c.Live(), func(n id.Node) bool { return slices.Contains(than, n) })[0]
}

// Cut cuts the link between two nodes, or mends it.
func (c *Cluster) Cut(a, b id.Node, cut bool) { c.network.set(a, b, cut) }

// Isolate cuts a node off from the others, but not from its clients, or ends that.
func (c *Cluster) Isolate(n id.Node, cut bool) {
	c.cutOff[n] = cut
	for other := range id.Node(255) {
		c.network.set(n, other, cut && other != n)
	}
}

// Kill cuts the power of some nodes at once.
func (c *Cluster) Kill(nodes ...id.Node) {
	for _, n := range nodes {
		c.Isolate(n, true)
		delete(c.running, n)
	}
	expired, cancel := context.WithCancel(c.t.Context())
	cancel()
	var stops sync.WaitGroup
	for _, n := range nodes {
		victim := c.Node(n)
		victim.Disk = victim.Disk.PowerCut(0, 0)
		stops.Go(func() { _ = victim.Stop(expired) })
	}
	stops.Wait()
}

// Halt stops a node gracefully.
func (c *Cluster) Halt(n id.Node) error {
	delete(c.running, n)
	return c.Node(n).Halt()
}

// Revive starts a node that was killed or halted.
func (c *Cluster) Revive(n id.Node) {
	c.t.Helper()
	c.Isolate(n, false)
	old := c.Node(n)
	old.Config.Join = ""
	c.nodes[n-1] = old.Restart(old.Disk)
	c.running[n] = true
}

// Await returns the first status for which a condition holds.
func (c *Cluster) Await(what string, holds func(admin.Status) bool) (status admin.Status) {
	c.t.Helper()
	defer func() {
		if c.t.Failed() {
			c.t.Logf("the last status: %+v", status)
		}
	}()
	disktest.Await(c.t, what, func() bool {
		status = c.Any().Status()
		return holds(status)
	})
	return status
}

// AwaitHealth waits until the health is ok.
func (c *Cluster) AwaitHealth() admin.Status {
	c.t.Helper()
	return c.Await("the cluster is healthy", func(s admin.Status) bool { return s.Health == admin.Healthy })
}

// Check fails the test unless `nasd check` passes.
func (c *Cluster) Check() admin.Checked {
	c.t.Helper()
	found, err := c.Any().Admin.Check(c.t.Context())
	Check(c.t, err)
	if !found.OK {
		c.t.Errorf("the check found: %q", found.Problems)
	}
	return found
}

// AddAddresses adds floating addresses, and waits until each has a head to itself.
func (c *Cluster) AddAddresses(count int) {
	c.t.Helper()
	for i := range count {
		_, err := c.Any().Admin.AddAddress(c.t.Context(), netip.PrefixFrom(c.Host(200+i), 8))
		Check(c.t, err)
	}
	c.Await("the addresses are spread", Spread)
}

// Spread reports whether each floating address has a head to itself.
func Spread(s admin.Status) bool {
	holders := map[netip.Addr]bool{}
	for _, a := range s.Addresses {
		if a.Holder.IsValid() {
			holders[a.Holder] = true
		}
	}
	return len(holders) == len(s.Addresses)
}

// MountAt mounts the first share at an address.
func (c *Cluster) MountAt(addr netip.Addr) nfs3.Client {
	c.t.Helper()
	return Mount(c.t, "tcp", netip.AddrPortFrom(addr, NFSPort), "/data")
}

// AwaitRest waits until the cluster is healthy, and each rank is led from its home.
func (c *Cluster) AwaitRest() admin.Status {
	c.t.Helper()
	return c.Await("the leaders are spread", admin.Status.AtRest)
}

// Tune changes one of the cluster's settings.
func (c *Cluster) Tune(name, value string) {
	c.t.Helper()
	_, err := c.Any().Admin.Tune(c.t.Context(), tuning.Changes{name: value})
	Check(c.t, err)
}

// Move moves a subtree of the first share.
func (c *Cluster) Move(path string, to id.Rank) {
	c.t.Helper()
	Check(c.t, c.Any().Admin.MoveSubtree(c.t.Context(), "data/"+path, to))
}

// History returns the moves of subtrees so far.
func (c *Cluster) History() []coordination.Move {
	c.t.Helper()
	moves, err := c.Any().Admin.History(c.t.Context())
	Check(c.t, err)
	return moves
}

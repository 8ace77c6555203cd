package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/ops/discovery"
)

// removedFile marks the data directory of a node that its cluster has let go.
const removedFile = "removed"

// Removed reports whether a data directory's node has been removed.
func Removed(dataDir string) bool {
	_, err := os.Stat(filepath.Join(dataDir, removedFile))
	return err == nil
}

// recall loads what the node knew of its cluster, if it has one.
func (n *Node) recall(context.Context) error {
	c, identity := n.config, n.dir.Identity
	if c.Join != "" {
		token, err := trust.ParseToken(c.Join)
		if err != nil {
			return err
		}
		n.token = &token
	}
	// A founding that never got as far as etcd has left nothing to keep.
	if identity.Node == 0 || identity.Founding && !identity.Settled && n.token != nil {
		n.roles = cmp.Or(c.Roles, topology.AllRoles)
		return nil
	}
	snapshot, err := n.dir.LoadState()
	if err == nil {
		n.cluster, err = coordination.Open(snapshot, c.Log)
	}
	if err != nil {
		return err
	}
	self := n.cluster.Map().Node(identity.Node)
	switch {
	case self == nil || Removed(c.DataDir):
		return mesh.ErrRemoved
	case n.token != nil && !n.cluster.Authority.Pinned(n.token):
		return fmt.Errorf("%s holds a node of another cluster than the token's; leave out --join, or choose an empty directory with --data", c.DataDir)
	case c.Roles != 0 && c.Roles != self.Roles:
		return fmt.Errorf("this node has the roles %v; to change them, remove it from its cluster and join it again", self.Roles)
	}
	n.roles = self.Roles
	return nil
}

// enrol founds a cluster or joins one, unless the node has one.
func (n *Node) enrol(ctx context.Context) error {
	if n.cluster != nil {
		return nil
	}
	identity := datadir.Identity{Ticket: cmp.Or(n.dir.Identity.Ticket, rand.Text())}
	if err := errors.Join(n.dir.Save(identity), os.RemoveAll(filepath.Join(n.config.DataDir, etcdDir))); err != nil {
		return err
	}
	self := topology.Node{
		Address: n.address, Roles: n.roles, Domain: n.config.Domain, Ticket: identity.Ticket,
		Weight: cmp.Or(n.config.Weight, topology.Weight(max(n.disk.Usage().Total>>30, 1))),
	}
	var snapshot coordination.Snapshot
	var err error
	switch {
	case n.token != nil:
		snapshot, err = n.join(ctx, self, &identity)
	case !n.roles.Has(topology.Meta):
		err = errors.New("the first node of a cluster needs the meta role; add it to --roles, or give --join")
	default:
		snapshot, identity.Node, identity.Founding = coordination.Found(self), 1, true
	}
	if err == nil {
		n.cluster, err = coordination.Open(snapshot, n.config.Log)
	}
	if err == nil {
		err = n.dir.SaveState(snapshot)
	}
	if err != nil {
		return err
	}
	return n.dir.Save(identity)
}

func (n *Node) join(ctx context.Context, self topology.Node, identity *datadir.Identity) (coordination.Snapshot, error) {
	admission, err := mesh.Join(ctx, *n.token, self)
	if errors.Is(err, mesh.ErrNoContact) && n.config.Discovery {
		moved := *n.token
		moved.Contacts = discovery.Find(ctx, n.address.Addr(), moved.Pin)
		if moved.Contacts != nil {
			n.config.Log.Info("the token's addresses do not answer; found its cluster on the local network", "at", moved.Contacts)
			admission, err = mesh.Join(ctx, moved, self)
		}
	}
	if err != nil {
		return coordination.Snapshot{}, err
	}
	identity.Node = admission.Node
	if admission.Etcd != "" {
		identity.Etcd.URLs = strings.Split(admission.Etcd, ",")
	}
	return coordination.DecodeSnapshot(admission.State)
}

// advertised returns the address at which other nodes reach this one.
func (n *Node) advertised() (netip.Addr, error) {
	c := n.config
	switch {
	case c.Advertise.IsUnspecified():
		return c.Advertise, errors.New("--advertise must be one address of this machine")
	case c.Advertise.IsValid():
		return c.Advertise, nil
	case !c.Listen.IsUnspecified():
		return c.Listen, nil
	}
	own := n.ownAddresses()
	var peers []netip.AddrPort
	if n.token != nil {
		peers = n.token.Contacts
	}
	if n.cluster != nil {
		for _, node := range n.cluster.Map().Nodes {
			if node.ID != n.dir.Identity.Node {
				peers = append(peers, node.Address)
			} else if slices.Contains(own, node.Address.Addr()) {
				return node.Address.Addr(), nil
			}
		}
	}
	for _, peer := range peers {
		// This sends nothing. It only asks the kernel for a route.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer)); err == nil {
			return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), conn.Close()
		}
	}
	return append(own, netip.AddrFrom4([4]byte{127, 0, 0, 1}))[0], nil
}

// ownAddresses returns those that the node listens on and other machines may reach, IPv4 first.
func (n *Node) ownAddresses() (own []netip.Addr) {
	all, _ := net.InterfaceAddrs() // Without them, the node is on loopback.
	for _, a := range all {
		prefix, err := netip.ParsePrefix(a.String())
		floating := n.cluster != nil && slices.Contains(n.cluster.State().Addresses, prefix)
		if addr := prefix.Addr(); err == nil && !floating && addr.IsGlobalUnicast() && (addr.Is4() || n.config.Listen.Is6()) {
			own = append(own, addr)
		}
	}
	slices.SortStableFunc(own, func(a, b netip.Addr) int { return cmp.Compare(a.BitLen(), b.BitLen()) })
	return own
}

// updateRecord brings the map into line with this start's settings, as soon as etcd allows.
func (n *Node) updateRecord(ctx context.Context) {
	update := func(m *topology.Map) (changed bool) {
		self := m.Node(n.mesh.Self)
		if self == nil {
			return false
		}
		old := *self
		self.Address, self.Domain, self.Weight = n.address, cmp.Or(n.config.Domain, self.Domain), cmp.Or(n.config.Weight, self.Weight)
		return *self != old
	}
	for update(n.cluster.Map().Clone()) && ctx.Err() == nil {
		step, cancel := context.WithTimeout(ctx, time.Second)
		err := n.cluster.EditMap(step, func(m *topology.Map) error {
			update(m)
			return nil
		})
		cancel()
		if err != nil {
			_ = n.mesh.Pause(ctx, 100*time.Millisecond)
		}
	}
}

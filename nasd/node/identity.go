package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/ops/discovery"
)

// removedFile marks the data directory of a node that its cluster has let go.
const removedFile = "removed"

// Removed reports whether a data directory's node has been removed.
func Removed(dataDir string) bool {
	_, err := os.Stat(filepath.Join(dataDir, removedFile))
	return err == nil
}

// loadMembership finds the node's cluster, if it has one, and refuses settings that contradict it.
// It only reads, so it may be used on the directory of a node that is running.
func (n *Node) loadMembership(context.Context) error {
	c := n.config
	identity := n.dir.Identity
	if c.Join != "" {
		token, err := trust.ParseToken(c.Join)
		if err != nil {
			return err
		}
		n.token = &token
	}
	// A first start that failed before it made its databases has left nothing to keep, so the node may join instead.
	unfinished := identity.Founding && !identity.Settled
	if identity.Node == 0 || unfinished && n.token != nil {
		n.roles = cmp.Or(c.Roles, topology.AllRoles)
		if n.token == nil && !n.roles.Has(topology.Meta) {
			return errors.New("the first node of a cluster needs the meta role; add it to --roles, or give --join")
		}
		return nil
	}
	snapshot, err := n.dir.LoadState()
	if err != nil {
		return err
	}
	n.cluster, err = coordination.Open(snapshot, c.Log)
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
	// The ticket is saved first, so that the cluster knows the node again if it must repeat its join.
	identity := datadir.Identity{Ticket: cmp.Or(n.dir.Identity.Ticket, rand.Text())}
	if err := errors.Join(n.dir.Save(identity), os.RemoveAll(filepath.Join(n.config.DataDir, etcdDir))); err != nil {
		return err
	}
	gibibytes := max(n.disk.Usage().Total>>30, 1)
	self := topology.Node{
		Address: n.address,
		Roles:   n.roles,
		Domain:  n.config.Domain,
		Weight:  cmp.Or(n.config.Weight, topology.Weight(gibibytes)),
		Ticket:  identity.Ticket,
	}
	snapshot, err := n.foundOrJoin(ctx, self, &identity)
	if err != nil {
		return err
	}
	n.cluster, err = coordination.Open(snapshot, n.config.Log)
	if err != nil {
		return err
	}
	if err := n.dir.SaveState(snapshot); err != nil {
		return err
	}
	return n.dir.Save(identity)
}

// foundOrJoin returns the state of the node's new cluster, and fills in who the node is there.
func (n *Node) foundOrJoin(ctx context.Context, self topology.Node, identity *datadir.Identity) (coordination.Snapshot, error) {
	if n.token != nil {
		return n.join(ctx, self, identity)
	}
	identity.Node = 1
	identity.Founding = true
	return coordination.FoundAt(cmp.Or(n.config.FoundingFormat, wire.NewestFormat), self), nil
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

// updateRecord brings the node's entry in the map into line with this start's settings, as soon as etcd allows.
func (n *Node) updateRecord(ctx context.Context) {
	update := func(m *topology.Map) (changed bool) {
		self := m.Node(n.mesh.Self)
		if self == nil {
			return false
		}
		old := *self
		self.Address = n.address
		self.Domain = cmp.Or(n.config.Domain, self.Domain)
		self.Weight = cmp.Or(n.config.Weight, self.Weight)
		return *self != old
	}
	for ctx.Err() == nil {
		if changed := update(n.cluster.Map().Clone()); !changed {
			return
		}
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

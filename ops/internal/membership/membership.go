// Package membership drains nodes and takes them off the map, for an operator or for the
// steward. It refuses whatever would lose the last copy of an object, or a rank's majority.
//
// Locking: everything is safe for concurrent use.
package membership

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/ops/internal/check"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

const editTimeout = 15 * time.Second

// Editor changes the map's nodes. Every node that is heard has a change by the time that it returns.
type Editor struct {
	Cluster *coordination.Cluster
	Mesh    *mesh.Mesh
	Checker check.Checker
}

// SetIntent says whether a node is to stay, be drained or be removed. It must be up, unless it is to stay.
func (e Editor) SetIntent(ctx context.Context, seen *survey.Survey, node id.Node, intent topology.Intent) error {
	if err := seen.NeedLeaders(); err != nil {
		return err
	}
	return e.edit(ctx, node, func(m *topology.Map, n *topology.Node) error {
		copies, _ := m.Copies()
		wasStaying := n.Intent == topology.Stay
		n.Intent = intent
		if !wasStaying || intent == topology.Stay {
			return nil
		}
		return checkDrain(seen, m, n, copies)
	})
}

// checkDrain says why the nodes that stay could not do without n. Until now, each object has had so many copies.
func checkDrain(seen *survey.Survey, m *topology.Map, n *topology.Node, copies int) error {
	for _, role := range []topology.Roles{topology.Meta, topology.Store} {
		rest := m.Offering(role)
		wanted := min(len(rest), topology.Replicas)
		rest = slices.DeleteFunc(rest, func(other *topology.Node) bool { return !seen.Up(other.ID) })
		switch {
		case !n.Roles.Has(role):
		case wanted == 0:
			return fmt.Errorf("it has the last copy: no other node has the %v role; join one first", role)
		case role == topology.Meta && 2*len(rest) <= wanted:
			return errors.New("the other metadata nodes that are up would be no majority; first start or remove those that are down")
		case role == topology.Store && len(rest) < wanted:
			return errors.New("too few object servers are up to take its copies; first start or remove those that are down")
		case role == topology.Store && wanted == copies && freeSpace(seen, rest) < seen.Objects(n.ID).Usage.Live:
			return errors.New("the other nodes have no room for its objects; delete files or join another node")
		}
	}
	return nil
}

func freeSpace(seen *survey.Survey, servers []*topology.Node) (free uint64) {
	for _, n := range servers {
		free += seen.Objects(n.ID).Usage.Free
	}
	return free
}

// RemoveDown takes a node that is down off the map. With force, it may take the last copies of objects with it.
func (e Editor) RemoveDown(ctx context.Context, seen *survey.Survey, n *topology.Node, force bool) error {
	if err := seen.NeedLeaders(); err != nil {
		return err
	}
	if n.Roles.Has(topology.Store) && !force {
		found, err := e.Checker.CheckNow(ctx)
		if err != nil {
			return err
		}
		if found.Lost > 0 {
			return fmt.Errorf("it may have the last copy of %d objects, which `nasd check` lists; start it, or give them up with --force", found.Lost)
		}
	}
	return e.edit(ctx, n.ID, func(m *topology.Map, n *topology.Node) error {
		m.Delete(n.ID)
		if slices.ContainsFunc(m.Ranks, func(r topology.Rank) bool { return len(r.Nodes) == 0 }) {
			return errors.New("it has the last replica of a rank")
		}
		return nil
	})
}

func (e Editor) edit(ctx context.Context, node id.Node, change func(*topology.Map, *topology.Node) error) error {
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	err := e.Cluster.EditMap(ctx, func(m *topology.Map) error {
		n := m.Node(node)
		if n == nil {
			return errors.New("it has already been removed")
		}
		err := change(m, n)
		m.Arrange(e.Mesh.Hears)
		return err
	})
	if err != nil {
		return err
	}
	return e.Mesh.Spread(ctx)
}

package node

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/metadata/rank"
)

const (
	// A start waits this long to reach the cluster. A new node waits longer, to be given its replicas.
	touchWait = 2500 * time.Millisecond
	joinWait  = 10 * time.Second
	// A stop gives up on calls, and then on buffered writes, that have been stuck for this long.
	stopPatience = 5 * time.Second
)

func (n *Node) lock(context.Context) (err error) {
	n.dir, err = datadir.Open(n.config.DataDir)
	if err == nil {
		n.closeOnStop(n.dir.Close)
	}
	return err
}

// openDisk measures the space for the databases.
func (n *Node) openDisk(context.Context) (err error) {
	n.disk, err = disk.Open(n.config.Files, n.config.DataDir, n.config.Log)
	return err
}

func (n *Node) openDatabases(context.Context) (err error) {
	n.router = rank.NewRouter(n.mesh)
	n.servers = dataplane.Open(dataplane.Config{Mesh: n.mesh, Env: n.env})
	identity := n.dir.Identity
	if n.roles.Has(topology.Store) {
		n.store, err = store.Open(n.disk, n.config.Log)
		if err != nil {
			return err
		}
		n.objects = server.New(server.Config{
			Store:         n.store,
			Servers:       n.servers,
			Judge:         n.router,
			ScrubInterval: n.config.ScrubInterval,
			Env:           n.env,
		})
	}
	if n.roles.Has(topology.Meta) {
		n.ranks, err = rank.Open(rank.Config{
			Mesh:      n.mesh,
			Found:     identity.Founding,
			Disk:      n.disk,
			CacheSize: int64(n.config.MetadataCache),
			Objects:   n.servers,
			Shelf:     dataplane.NewShelf(n.servers, n.config.SmallCache, n.cpuLoad),
			Env:       n.env,
			Router:    n.router,
			CPU:       cpuTime,
			Lab:       n.config.Lab,
		})
		n.router.Local = n.ranks
		if err != nil {
			return err
		}
	}
	n.joining = !identity.Settled && !identity.Founding
	if identity.Settled {
		return nil
	}
	identity.Settled = true
	return n.dir.Save(identity)
}

func (n *Node) closeDatabases() (err error) {
	if n.ranks != nil {
		err = n.ranks.Close()
	}
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}

func (n *Node) startServers(context.Context) error {
	n.background(n.stayLive)
	n.background(n.router.Run)
	if n.store != nil {
		n.supervise(n.store.Run)
		n.background(n.objects.Run)
	}
	n.closeOnStop(n.servers.Close)
	if n.ranks != nil {
		n.supervise(n.ranks.Run)
		n.onStop(func(ctx context.Context) error {
			n.ranks.Resign(ctx)
			return nil
		})
	}
	return nil
}

// settle gives the node a moment to find its cluster. It starts without one too,
// because the other nodes may be waiting for it.
func (n *Node) settle(parent context.Context) error {
	patience := touchWait
	if n.joining {
		patience = joinWait
	}
	ctx, cancel := context.WithTimeout(parent, patience)
	defer cancel()
	for !n.isSettled(ctx) {
		if err := n.mesh.Pause(ctx, 10*time.Millisecond); err != nil {
			break
		}
	}
	if !n.mesh.InTouch() && parent.Err() == nil {
		n.env.Log.Warn("most of the cluster does not answer; clients wait until it does")
	}
	return parent.Err()
}

func (n *Node) isSettled(ctx context.Context) bool {
	self := n.cluster.Map().Node(n.mesh.Self)
	onMap := self != nil && self.Address == n.address
	attached := n.admin.Meta.Good(n.admin.Meta.Epoch())
	if !onMap || !attached || !n.cluster.Leased() || !n.admitsClients() {
		return false
	}
	return !n.joining || n.admin.Status(ctx).AtRest()
}

package node

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/admin"
)

// firstShare is the share that a new cluster starts with.
const firstShare = "data"

// claim takes the directory and the ports, which are the likeliest things to be refused.
func (n *Node) claim(context.Context) (err error) {
	c := n.config
	if n.dir, err = datadir.Open(c.DataDir); err != nil {
		return err
	}
	n.closeOnStop(n.dir.Close)
	if n.sockets, err = nfs.Listen(c.Listen, c.NFSPort, c.PortmapPort); err != nil {
		return err
	}
	n.closeOnStop(func() error {
		n.sockets.Close()
		return nil
	})
	if n.disk, err = disk.Open(c.Files, c.DataDir, c.Log); err != nil || n.dir.Identity.Node != 0 {
		return err
	}
	return n.dir.Save(datadir.Identity{Cluster: rand.Text(), Node: 1})
}

func (n *Node) startCoordination(ctx context.Context) (err error) {
	var client *etcd.Etcd
	if c := n.config; len(c.Etcd) > 0 {
		client, err = etcd.Connect(ctx, c.Etcd, c.Log)
	} else {
		client, err = etcd.Embed(ctx, filepath.Join(c.DataDir, "etcd"), c.Log)
	}
	if err != nil {
		return err
	}
	n.closeOnStop(client.Close)
	identity := n.dir.Identity
	if !identity.Established {
		if err := coordination.Found(ctx, client.Client, identity.Cluster); err != nil {
			return err
		}
	}
	if n.cluster, err = coordination.Open(ctx, client.Client, identity.Cluster, n.config.Log); err == nil {
		n.background(n.cluster.Watch)
	}
	return err
}

func (n *Node) startStore(context.Context) (err error) {
	if n.store, err = store.Open(n.disk, n.config.Log); err == nil {
		n.closeOnStop(n.store.Close)
		n.supervise(n.store.Run)
	}
	return err
}

func (n *Node) startRanks(context.Context) (err error) {
	n.ranks, err = rank.Open(rank.Config{
		Node: n.dir.Identity.Node, Found: !n.dir.Identity.Established,
		Disk: n.disk, CacheSize: int64(n.config.MetadataCache),
		Inodes: n.cluster, Objects: n.store, Log: n.config.Log,
	})
	if err == nil {
		n.closeOnStop(n.ranks.Close)
		n.supervise(n.ranks.Run)
	}
	return err
}

func (n *Node) startHead(ctx context.Context) error {
	c, meta := n.config, metadata.NewClient(n.dir.Identity.Node, n.ranks)
	fs, err := vfs.New(ctx, vfs.Config{
		Meta: meta, Data: dataplane.NewClient(n.store, c.ReadCache), Shares: n.cluster.Shares, WriteBuffer: c.WriteBuffer, Log: c.Log,
	})
	if err != nil {
		return err
	}
	n.onStop(fs.Close)
	server, err := nfs.Serve(n.sockets, fs, n.cluster.Key("nfs handles"), c.Log)
	if err != nil {
		return err
	}
	n.onStop(func(ctx context.Context) error {
		// A client that takes no replies must not use up the time for flushing.
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		server.Shutdown(ctx)
		return nil
	})
	n.admin = &admin.Service{Cluster: n.cluster, Meta: meta, FS: fs, Report: n.report, Log: c.Log}
	return nil
}

// establish makes the first share on the first start, and on every start opens
// it to the configured clients.
func (n *Node) establish(ctx context.Context) error {
	change := admin.ShareChange{AddAllow: n.config.Allow}
	if identity := n.dir.Identity; !identity.Established {
		if _, err := n.admin.AddShare(ctx, firstShare, change); err != nil && !errors.Is(err, coordination.ErrShareExists) {
			return err
		}
		identity.Established = true
		if err := n.dir.Save(identity); err != nil {
			return err
		}
	}
	first := n.cluster.Shares().ByName(firstShare)
	if first == nil || !slices.ContainsFunc(change.AddAllow, func(p netip.Prefix) bool { return !slices.Contains(first.Allow, p) }) {
		return nil
	}
	_, err := n.admin.SetShare(ctx, firstShare, change)
	return err
}

func (n *Node) startAdmin(context.Context) error {
	n.background(n.admin.Purge)
	listener, err := admin.Listen(n.config.DataDir)
	if err != nil {
		return err
	}
	n.supervise(func(ctx context.Context) error {
		server := &http.Server{Handler: n.admin.Handler(), ReadHeaderTimeout: time.Minute, BaseContext: func(net.Listener) context.Context { return ctx }}
		failed := make(chan error, 1)
		go func() { failed <- server.Serve(listener) }()
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
			return server.Shutdown(context.WithoutCancel(ctx))
		}
	})
	return nil
}

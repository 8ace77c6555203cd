package node

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/exports/floating"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/admin"
)

// startHead gives every node a file system, for its administration. Only a head serves it.
func (n *Node) startHead(context.Context) error {
	c, meta := n.config, metadata.NewClient(n.mesh.Self, n.router)
	meta.OnFenced = func() {
		if addresses := n.addresses.Load(); addresses != nil {
			addresses.Reset()
		}
		if server := n.smb.Load(); server != nil {
			server.Reset()
		}
	}
	caches := dataplane.Caches{Memory: c.ReadCache, Policy: c.CachePolicy, Dir: c.CacheDir, Disk: c.DiskCache}
	files := vfs.New(vfs.Config{Meta: meta, Data: dataplane.NewClient(n.servers, caches), Mesh: n.mesh, WriteBuffer: c.WriteBuffer, Env: n.env})
	n.onStop(func(ctx context.Context) error { return closePatiently(ctx, files) })
	rank.ServeRecalls(n.mesh, files.Recall)
	n.admin = &admin.Service{
		Env:          n.env,
		Cluster:      n.cluster,
		Mesh:         n.mesh,
		Ranks:        n.router,
		Meta:         meta,
		Servers:      n.servers,
		FS:           files,
		EmbeddedEtcd: !n.dir.Identity.Etcd.Used(),
		RepairAfter:  c.RepairAfter,
	}
	if !n.IsHead() {
		return nil
	}
	var err error
	n.nfs, err = nfs.Start(nfs.Config{Sockets: n.sockets, FS: files, Key: n.cluster.Key("nfs handles"), Env: n.env})
	if err != nil {
		return err
	}
	windows := smb.Start(smb.Config{Listener: n.smbSocket, FS: files, Cluster: n.cluster, Mesh: n.mesh, Env: n.env, Linger: c.Linger})
	n.smb.Store(windows)
	n.onStop(func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, stopPatience)
		defer cancel()
		defer context.AfterFunc(ctx, files.Abandon)()
		var stops sync.WaitGroup
		stops.Go(func() { n.nfs.Shutdown(ctx) })
		stops.Go(windows.Shutdown)
		stops.Wait()
		return nil
	})
	addresses := floating.New(floating.Config{Mesh: n.mesh, Services: []floating.Service{n.nfs, windows}, Fence: files.Fence, Env: n.env})
	n.addresses.Store(addresses)
	n.background(addresses.Run)
	return nil
}

// closePatiently flushes for as long as that gets anywhere. The rest of the cluster may have stopped first.
func closePatiently(ctx context.Context, files *vfs.FS) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for before := int64(-1); files.Buffered() != before; {
			before = files.Buffered()
			select {
			case <-ctx.Done():
				return
			case <-time.After(stopPatience):
			}
		}
	}()
	err := files.Close(ctx)
	if err != nil && ctx.Err() != nil {
		return errors.New("stopped with writes that the cluster could not take; none was acknowledged as stable, and their clients will send them again")
	}
	return err
}

// establish makes the first share and user on a cluster's first start.
func (n *Node) establish(ctx context.Context) error {
	identity := n.dir.Identity
	if !identity.Founding {
		return nil
	}
	if _, err := n.admin.AddShare(ctx, firstShare, admin.ShareChange{AddAllow: n.config.Allow}); err != nil && !errors.Is(err, coordination.ErrShareExists) {
		return err
	}
	// A start that was interrupted never showed the password that it set.
	n.Password = strings.ToLower(rand.Text()[:16])
	err := n.admin.AddUser(ctx, account.User{Name: FirstUser, UID: firstUID, GID: firstUID, Admin: true}, n.Password)
	if errors.Is(err, coordination.ErrNameTaken) {
		err = n.admin.SetPassword(ctx, FirstUser, n.Password)
	}
	if err != nil {
		return err
	}
	identity.Founding = false
	return n.dir.Save(identity)
}

// admitClients opens the first share to the configured clients, as soon as etcd allows.
func (n *Node) admitClients(ctx context.Context) {
	for !n.admitsClients() && n.mesh.Pause(ctx, 10*time.Millisecond) == nil {
		if _, err := n.admin.SetShare(ctx, firstShare, admin.ShareChange{AddAllow: n.config.Allow}); err != nil && ctx.Err() == nil {
			n.config.Log.Warn("cannot add --allow to the first share; will try again", "error", err)
			_ = n.mesh.Pause(ctx, 5*time.Second)
		}
	}
}

func (n *Node) admitsClients() bool {
	first := n.cluster.Shares().ByName(firstShare)
	return first == nil || !slices.ContainsFunc(n.config.Allow, func(p netip.Prefix) bool { return !slices.Contains(first.Allow, p) })
}

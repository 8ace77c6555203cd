package node

import (
	"context"
	"errors"
	"sync"

	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/exports/floating"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/admin"
)

// startHead gives every node a file system, for its administration. Only a head serves it.
func (n *Node) startHead(context.Context) error {
	c := n.config
	meta := metadata.NewClient(n.mesh.Self, n.router)
	meta.OnFenced = func() {
		if addresses := n.addresses.Load(); addresses != nil {
			addresses.Reset()
		}
		if server := n.smb.Load(); server != nil {
			server.Reset()
		}
	}
	caches := dataplane.Caches{Memory: c.ReadCache, Policy: c.CachePolicy, Dir: c.CacheDir, Disk: c.DiskCache}
	files := vfs.New(vfs.Config{
		Meta:        meta,
		Data:        dataplane.NewClient(n.servers, caches),
		Mesh:        n.mesh,
		WriteBuffer: c.WriteBuffer,
		Env:         n.env,
	})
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
	return n.serveClients(files)
}

// serveClients starts NFS and SMB, on the node's own address and on floating ones.
func (n *Node) serveClients(files *vfs.FS) (err error) {
	n.nfs, err = nfs.Start(nfs.Config{Sockets: n.sockets, FS: files, Key: n.cluster.Key("nfs handles"), Env: n.env})
	if err != nil {
		return err
	}
	smbServer := smb.Start(smb.Config{
		Listener: n.smbSocket,
		FS:       files,
		Cluster:  n.cluster,
		Mesh:     n.mesh,
		Env:      n.env,
		Linger:   n.config.Linger,
	})
	n.smb.Store(smbServer)
	n.onStop(func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, stopPatience)
		defer cancel()
		defer context.AfterFunc(ctx, files.Abandon)()
		var stops sync.WaitGroup
		stops.Go(func() { n.nfs.Shutdown(ctx) })
		stops.Go(smbServer.Shutdown)
		stops.Wait()
		return nil
	})
	addresses := floating.New(floating.Config{
		Mesh:     n.mesh,
		Services: []floating.Service{n.nfs, smbServer},
		Fence:    files.Fence,
		Env:      n.env,
	})
	n.addresses.Store(addresses)
	n.background(addresses.Run)
	return nil
}

// closePatiently flushes buffered writes, and gives up once that makes no progress: the rest of the cluster may have stopped first.
func closePatiently(ctx context.Context, files *vfs.FS) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for before := int64(-1); files.Buffered() != before; {
			before = files.Buffered()
			if err := chore.Sleep(ctx, stopPatience); err != nil {
				return
			}
		}
	}()
	err := files.Close(ctx)
	if err != nil && ctx.Err() != nil {
		return errors.New("stopped with writes that the cluster could not take; " +
			"none was acknowledged as stable, and their clients will send them again")
	}
	return err
}

// Package rig starts nodes for tests: inside the test's process on a disk that
// can fail, or as the real binary.
//
// Locking: a Cluster belongs to one goroutine. The other types are safe for concurrent use.
package rig

import (
	"context"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// DiskSize is the size of a node's disk unless a test gives it another.
const DiskSize = 512 << 20

// Node is a node in this process, with its metadata and objects in memory.
type Node struct {
	*node.Node
	Config node.Config
	Disk   *disktest.FS
	Admin  *admin.Client
	// Halt stops the node gracefully, once.
	Halt func() error
	t    testing.TB
}

// Start starts a new node whose share "data" does not squash root.
func Start(t testing.TB, adjust ...func(*node.Config)) *Node {
	t.Helper()
	n := launch(t, configure(t, adjust...))
	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashNone)})
	return n
}

func configure(t testing.TB, adjust ...func(*node.Config)) node.Config {
	c := node.Config{
		DataDir:       t.TempDir(),
		Listen:        netip.MustParseAddr("127.0.0.1"),
		Files:         disktest.New(DiskSize),
		Log:           disktest.Log(t),
		WriteBuffer:   16 << 20,
		ReadCache:     16 << 20,
		MetadataCache: 16 << 20,
		SmallCache:    4 << 20,
		CachePolicy:   evict.WLFRU,
		RepairAfter:   time.Hour,
		ScrubInterval: time.Hour,
	}
	for _, change := range adjust {
		change(&c)
	}
	return c
}

func launch(t testing.TB, c node.Config) *Node {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), time.Minute)
	defer cancel()
	running, err := node.Start(ctx, c)
	Check(t, err)
	n := &Node{Node: running, Config: c, Admin: admin.NewClient(c.DataDir), t: t}
	n.Disk, _ = c.Files.(*disktest.FS)
	n.Halt = sync.OnceValue(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		return running.Stop(ctx)
	})
	held := n
	t.Cleanup(func() {
		_ = held.Halt() // Tests that care how it stops look for themselves.
		held = nil      // The testing package keeps this function, and would keep every node's memory.
	})
	return n
}

// Restart stops the node and starts it again on a disk, which may be what a power cut left.
func (n *Node) Restart(disk *disktest.FS) *Node {
	n.t.Helper()
	_ = n.Halt()
	c := n.Config
	c.Files = disk
	return launch(n.t, c)
}

// Address returns where NFS and MOUNT listen.
func (n *Node) Address() netip.AddrPort {
	return netip.AddrPortFrom(n.Config.Listen, n.Ports().NFS)
}

// Mount mounts a path over TCP, as root.
func (n *Node) Mount(path string) nfs3.Client {
	n.t.Helper()
	return Mount(n.t, "tcp", n.Address(), path)
}

// AddShare adds a share.
func (n *Node) AddShare(name string, change admin.ShareChange) {
	n.t.Helper()
	_, err := n.Admin.AddShare(n.t.Context(), name, change)
	Check(n.t, err)
}

// SetShare changes a share.
func (n *Node) SetShare(name string, change admin.ShareChange) {
	n.t.Helper()
	_, err := n.Admin.SetShare(n.t.Context(), name, change)
	Check(n.t, err)
}

// Status returns the cluster's, as this node sees it.
func (n *Node) Status() admin.Status {
	n.t.Helper()
	status, err := n.Admin.Status(n.t.Context())
	Check(n.t, err)
	return status
}

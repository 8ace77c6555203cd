// Package node assembles a running node from its parts.
//
// Parts start from the bottom up and stop from the top down, so each can
// finish its work with those below it still running.
//
// Locking: Start and Stop are called by one goroutine.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	pebblefs "github.com/cockroachdb/pebble/v2/vfs"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/exports/floating"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/dashboard"
)

// Config is a node's settings. Sizes are in bytes.
type Config struct {
	DataDir string
	Listen  netip.Addr
	Allow   []netip.Prefix
	Etcd    etcd.External

	// Join is a token, which only a first start needs.
	Join string
	// Each of these that is zero stays as an earlier start left it.
	Roles  topology.Roles
	Domain string
	Weight topology.Weight

	Advertise     netip.Addr
	RepairAfter   time.Duration
	ScrubInterval time.Duration

	NFSPort     uint16
	PortmapPort uint16
	SMBPort     uint16
	ClusterPort uint16
	WebPort     uint16

	WriteBuffer   int
	ReadCache     int
	MetadataCache int
	SmallCache    int
	DiskCache     int
	CachePolicy   evict.Kind
	CacheDir      string

	// WebCert and WebKey, if set, replace the certificate that the node makes for browsers.
	WebCert, WebKey string
	Discovery       bool

	Version string
	Log     *slog.Logger
	// CheckRestart, if set, lets an operator have Failed deliver ErrRestart, unless it
	// says why the node would not come back into a cluster of the given format.
	CheckRestart func(context.Context, wire.Format) error
	// CanRestart stands in for a CheckRestart that is not set.
	//
	// Deprecated: Use CheckRestart.
	CanRestart func() error
	// Linger, if set, runs linger.Serve in a process of its own.
	Linger func() *exec.Cmd
	// Now is the wall clock. Nil means the machine's.
	Now func() time.Time
	// FoundingFormat, if set, lets a test found a cluster that has yet to be upgraded.
	FoundingFormat wire.Format
	// Files holds the metadata and the objects. Nil means the real file system.
	Files pebblefs.FS
	// Intercept is as in mesh.Config.
	Intercept func(from id.Node, conn net.Conn) net.Conn
	Lab       rank.Lab
	// ClientPortmap, if set, lets a test without root stand in for a client's portmapper.
	ClientPortmap uint16
}

// Node is a running node.
type Node struct {
	config       Config
	stops        []func(context.Context) error
	failed       chan error
	abandonStart context.CancelCauseFunc
	// Password is that of FirstUser, on a cluster's first start.
	Password string

	dir      *datadir.Dir
	token    *trust.Token
	roles    topology.Roles
	joining  bool // this is its first start in a cluster that others founded
	disk     *disk.Disk
	listener *net.TCPListener
	address  netip.AddrPort // of the cluster port, as others reach it
	cluster  *coordination.Cluster
	env      *coordination.Env
	mesh     *mesh.Mesh
	router   *rank.Router
	servers  *dataplane.Servers
	admin    *admin.Service
	web      *dashboard.Listener
	started  time.Time
	// load is the last that the node has published.
	load atomic.Pointer[coordination.Load]

	// Each of these is nil without its role.
	sockets   *nfs.Sockets
	smbSocket *net.TCPListener
	smb       atomic.Pointer[smb.Server]
	nfs       *nfs.Server
	addresses atomic.Pointer[floating.Keeper]
	store     *store.Store
	objects   *server.Server
	ranks     *rank.Server
	etcd      *etcd.Keeper
}

// Start returns once the node serves clients. ctx bounds only the start.
func Start(ctx context.Context, c Config) (*Node, error) {
	n := newNode(c)
	ctx, abandon := context.WithCancelCause(ctx)
	defer abandon(nil)
	n.abandonStart = abandon
	err := takeSteps(ctx,
		n.lock,
		n.examine,
		n.bind,
		n.warnOfFaults,
		n.openDisk,
		n.enrol,
		n.startMesh,
		n.startEtcd,
		n.openDatabases,
		n.startServers,
		n.startHead,
		n.makeFirstShare,
		n.startAdmin,
		n.startDiscovery,
		n.settle,
	)
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
		abandon(err)
		_ = n.Stop(ctx) // The first failure is the one to report.
		return nil, err
	}
	return n, nil
}

func newNode(c Config) *Node {
	if c.Files == nil {
		c.Files = pebblefs.Default
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	return &Node{config: c, failed: make(chan error, 1), started: c.Now()}
}

// takeSteps stops at the first that fails.
func takeSteps(ctx context.Context, steps ...func(context.Context) error) error {
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Failed delivers the error of a part that cannot go on. The node must then be stopped.
func (n *Node) Failed() <-chan error { return n.failed }

// Stop finishes the calls in flight and commits buffered writes, as far as ctx
// allows, and releases everything.
func (n *Node) Stop(ctx context.Context) error {
	var failures []error
	for _, stop := range slices.Backward(n.stops) {
		failures = append(failures, stop(ctx))
	}
	n.stops = nil
	return errors.Join(failures...)
}

// Metrics returns the node's metrics.
func (n *Node) Metrics() *metric.Set { return n.env.Metrics }

// IsHead reports whether the node serves clients.
func (n *Node) IsHead() bool { return n.roles.Has(topology.Head) }

// Shares returns the shares that the node serves.
func (n *Node) Shares() []*share.Share { return n.cluster.Shares().All() }

// Ports returns where the node serves.
func (n *Node) Ports() admin.Ports {
	p := admin.Ports{Web: n.web.Port()}
	if n.IsHead() {
		p.NFS = n.sockets.Port()
		p.Discoverable = n.sockets.Discoverable()
		p.Locks = n.sockets.Locks()
		p.SMB = portOf(n.smbSocket)
	}
	return p
}

// Fingerprint identifies the certificate that browsers are shown.
func (n *Node) Fingerprint() string { return n.web.Fingerprint() }

// Host returns the address to print for clients. With a wildcard, only loopback is sure to be on a share's list.
func (n *Node) Host() netip.Addr {
	if n.config.Listen.IsUnspecified() {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return n.config.Listen
}

// Accounts returns the users and groups.
func (n *Node) Accounts() *account.Table { return &n.cluster.State().Accounts }

func (n *Node) onStop(stop func(context.Context) error) { n.stops = append(n.stops, stop) }

func (n *Node) closeOnStop(close func() error) {
	n.onStop(func(context.Context) error { return close() })
}

func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
	default:
	}
}

// supervise runs a part until Stop reaches it, and reports its failure.
func (n *Node) supervise(run func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := run(ctx); err != nil {
			n.abandonStart(err)
			n.fail(err)
		}
	}()
	n.closeOnStop(func() error {
		cancel()
		<-done
		return nil
	})
}

// background is supervise for a part that cannot fail.
func (n *Node) background(run func(context.Context)) {
	n.supervise(func(ctx context.Context) error {
		run(ctx)
		return nil
	})
}

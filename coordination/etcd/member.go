package etcd

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"google.golang.org/grpc"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
)

const (
	nameFormat      = "node-%d"
	handOverTimeout = 300 * time.Millisecond
)

func init() {
	// etcd keeps two segments allocated. Its default suits a busy store, and
	// would take 128 MB of a small disk for a few keys.
	wal.SegmentSizeBytes = 2 << 20
}

func memberName(node id.Node) string { return fmt.Sprintf(nameFormat, node) }

func peerURL(address netip.AddrPort) *url.URL {
	return &url.URL{Scheme: "https", Host: address.String()}
}

// member is a running etcd server.
type member struct {
	*etcdserver.EtcdServer
	embedded *embed.Etcd
	peers    *http.Server
	clients  *grpc.Server // nil unless it is of use to them
	toppedUp time.Time    // when its headroom last was
	work     sync.WaitGroup
}

// start runs the member in the keeper's directory. If that is empty, it joins
// the others, or founds an etcd if there are none.
func (k *Keeper) start(others string) (*member, error) {
	c := embed.NewConfig()
	c.Name = memberName(k.Mesh.Self)
	c.Dir = k.Dir
	c.InitialClusterToken = fmt.Sprint(k.Mesh.Cluster.Charter.ID, k.Mesh.Map().Recoveries)
	c.ListenPeerUrls, c.ListenClientUrls, c.AdvertiseClientUrls = nil, nil, nil
	c.AdvertisePeerUrls = []url.URL{*peerURL(k.Address)}
	c.InitialCluster = c.InitialClusterFromName(c.Name)
	if others != "" {
		c.InitialCluster += others
		c.ClusterState = embed.ClusterStateFlagExisting
	}
	c.PeerTLSInfo = transport.TLSInfo{
		CertFile: k.KeyPairFile, KeyFile: k.KeyPairFile, TrustedCAFile: k.AuthorityFile, ServerName: string(peerService) + trust.Domain,
	}
	// topology.NextStep guards the majority, without etcd's five seconds between changes.
	c.StrictReconfigCheck = false
	c.MaxLearners = 2 * topology.Replicas
	// A start and a takeover of addresses both wait for an election. A needless one holds up no I/O.
	c.TickMs = 50
	c.ElectionMs = 500
	// Load keys churn, and their history is of no use.
	c.AutoCompactionMode = embed.CompactorModeRevision
	c.AutoCompactionRetention = "1000"
	c.SnapshotCount = 2000
	c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zapTo(k.Env.Log))
	embedded, err := embed.StartEtcd(c)
	if err != nil {
		return nil, fmt.Errorf("start etcd in %s: %w", k.Dir, err)
	}
	m := &member{EtcdServer: embedded.Server, embedded: embedded}
	m.peers = &http.Server{Handler: etcdhttp.NewPeerHandler(embedded.GetLogger(), m.EtcdServer), ReadHeaderTimeout: time.Minute}
	// A member that is stopping drops its peers' connections by a panic, which net/http would print.
	m.peers.ErrorLog = slog.NewLogLogger(k.Env.Log.Handler(), slog.LevelDebug)
	listener := k.Mesh.Listen(peerService)
	m.work.Go(func() { _ = m.peers.Serve(listener) }) // It fails only when it is closed.
	return m, nil
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (m *member) votes() bool {
	self := m.Cluster().Member(m.MemberID())
	return self != nil && !self.IsLearner
}

// serveClients takes clients only while the member can answer them, so that
// they look for another when it cannot.
func (m *member) serveClients(on *mesh.Mesh) {
	switch useful := closed(m.ReadyNotify()) && m.votes() && m.Lead() != 0; {
	case useful && m.clients == nil:
		clients := v3rpc.Server(m.EtcdServer, nil, nil, grpc.WaitForHandlers(true))
		m.clients = clients
		// An expelled member stops by itself, and a call that outlived its database would
		// panic. It waits for attached goroutines first.
		m.GoAttach(func() {
			served := make(chan error, 1)
			go func() { served <- clients.Serve(on.Listen(clientService)) }()
			select {
			case <-served: //nolint:errcheck // It ends when the listener closes.
			case <-m.StoppingNotify():
			}
			clients.Stop()
		})
	case !useful:
		m.dropClients()
	}
}

func (m *member) dropClients() {
	if m.clients != nil {
		m.clients.Stop()
		m.clients = nil
	}
}

// stop hands the lead to a successor, if given one. Left to itself, etcd would wait seconds for one that is stopping too.
func (m *member) stop(successor *membership.Member) {
	m.dropClients()
	if successor != nil {
		ctx, cancel := context.WithTimeout(context.Background(), handOverTimeout)
		defer cancel()
		_ = m.MoveLeader(ctx, m.Lead(), uint64(successor.ID)) // Failing that, there is an election.
	}
	m.HardStop()
	m.embedded.Close()
	_ = m.peers.Close()
	m.work.Wait()
}

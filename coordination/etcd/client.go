// Package etcd provides the cluster's etcd: members inside the core's nodes, or
// a connection to one that the operator runs.
//
// An embedded member has no port of its own. Its peers and its clients reach it
// through the mesh, under the cluster's certificates.
//
// Locking: a Keeper belongs to the goroutine in Run, but for Members.
package etcd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
)

const (
	clientService mesh.Service = "etcd"
	peerService   mesh.Service = "etcd-peer"
)

// External is an etcd that the operator runs. The files are for TLS.
type External struct {
	URLs []string `json:"urls,omitempty"`
	CA   string   `json:"ca,omitempty"`
	Cert string   `json:"cert,omitempty"`
	Key  string   `json:"key,omitempty"`
}

// Used reports whether there is one.
func (e *External) Used() bool { return len(e.URLs) > 0 }

// Connect returns a client that connects when it can.
func (e *External) Connect(log *slog.Logger) (*clientv3.Client, error) {
	config := clientConfig(log)
	config.Endpoints = e.URLs
	config.DialKeepAliveTime = 10 * time.Second
	config.DialKeepAliveTimeout = 2 * time.Second
	if e.CA != "" || e.Cert != "" || e.Key != "" {
		if !strings.HasPrefix(e.URLs[0], "https://") {
			return nil, errors.New("--etcd-ca, --etcd-cert and --etcd-key need an --etcd that starts with https://")
		}
		var err error
		config.TLS, err = (transport.TLSInfo{TrustedCAFile: e.CA, CertFile: e.Cert, KeyFile: e.Key}).ClientConfig()
		if err != nil {
			return nil, fmt.Errorf("cannot use --etcd-ca, --etcd-cert and --etcd-key: %w", err)
		}
	}
	return clientv3.New(config)
}

// Probe says why the etcd cannot be reached, if it cannot.
func (e *External) Probe(ctx context.Context, client *clientv3.Client) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	// The client hides why it has no connection, and gRPC below it does not.
	if _, err := etcdserverpb.NewClusterClient(client.ActiveConnection()).MemberList(ctx, &etcdserverpb.MemberListRequest{}, grpc.WaitForReady(true)); err != nil {
		return fmt.Errorf("cannot reach etcd at %s (%s); start it, or correct the --etcd settings", strings.Join(e.URLs, ","), status.Convert(err).Message())
	}
	return nil
}

func clientConfig(log *slog.Logger) clientv3.Config {
	return clientv3.Config{Logger: zapTo(log), DialOptions: []grpc.DialOption{mesh.Redialling, grpc.WithNoProxy()}}
}

// ConnectEmbedded is ConnectThrough with the mesh's log.
//
// Deprecated: Use ConnectThrough.
func ConnectEmbedded(m *mesh.Mesh) (*clientv3.Client, error) { return ConnectThrough(m, m.Env.Log) }

// ConnectThrough returns a client of the embedded etcd. It uses whichever voter can be reached, this node's own first.
func ConnectThrough(m *mesh.Mesh, log *slog.Logger) (*clientv3.Client, error) {
	config := clientConfig(log)
	config.Endpoints = []string{"http://embedded"} // The connection below is TLS already.
	config.DialOptions = append(config.DialOptions, grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
		nodes := m.Map().With(topology.Meta)
		rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		conn, err := m.Dial(ctx, m.Self, clientService)
		for i := 0; err != nil && i < len(nodes); i++ {
			conn, err = m.Dial(ctx, nodes[i].ID, clientService)
		}
		return conn, err
	}))
	return clientv3.New(config)
}

// Package etcd provides the cluster's etcd: a server inside this process, or a
// connection to one that the operator runs.
package etcd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.etcd.io/raft/v3/raftpb"
)

const connectTimeout = 5 * time.Second

func init() {
	// etcd keeps two segments allocated. Its default suits a busy store, and
	// would take 128 MB of a small disk for a few keys.
	wal.SegmentSizeBytes = 2 << 20
}

// Etcd is a client, and the server behind it if that is embedded.
type Etcd struct {
	*clientv3.Client
	server *embed.Etcd
}

// Embed starts a one-member etcd in dir. It listens on no socket.
func Embed(ctx context.Context, dir string, log *slog.Logger) (*Etcd, error) {
	c := embed.NewConfig()
	c.Name, c.Dir = "nasd", dir
	c.InitialCluster = c.InitialClusterFromName(c.Name)
	c.ListenPeerUrls, c.ListenClientUrls, c.AdvertiseClientUrls = nil, nil, nil
	c.AutoCompactionMode, c.AutoCompactionRetention = embed.CompactorModeRevision, "1000"
	c.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zapTo(log))
	server, err := embed.StartEtcd(c)
	if err != nil {
		return nil, fmt.Errorf("start etcd in %s: %w", dir, err)
	}
	for {
		select {
		case <-server.Server.ReadyNotify():
			return &Etcd{v3client.New(server.Server), server}, nil
		case <-ctx.Done():
			server.Close()
			return nil, ctx.Err()
		case <-time.After(10 * time.Millisecond):
			campaignIfAlone(ctx, server)
		}
	}
}

// campaignIfAlone spares a sole member the wait for an election timeout, which
// would be most of the time that a restart takes.
func campaignIfAlone(ctx context.Context, e *embed.Etcd) {
	if self := uint64(e.Server.MemberID()); e.Server.Lead() == 0 && len(e.Server.Cluster().Members()) == 1 {
		_ = e.Server.Process(ctx, &raftpb.Message{Type: raftpb.MsgTimeoutNow.Enum(), From: &self, To: &self}) // The timeout remains.
	}
}

// Connect reaches an etcd that runs elsewhere.
func Connect(ctx context.Context, endpoints []string, log *slog.Logger) (*Etcd, error) {
	client, err := clientv3.New(clientv3.Config{
		Endpoints: endpoints, Logger: zapTo(log), DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 5 * time.Second,
	})
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		if _, err = client.MemberList(ctx); err == nil {
			return &Etcd{Client: client}, nil
		}
		_ = client.Close() // It never connected.
	}
	return nil, fmt.Errorf("cannot reach etcd at %s (%w); start it, or correct --etcd", strings.Join(endpoints, ","), err)
}

// Close disconnects, and stops an embedded server.
func (e *Etcd) Close() error {
	err := e.Client.Close()
	if e.server != nil {
		e.server.Close()
	}
	if errors.Is(err, context.Canceled) {
		return nil // which is how a client without a connection reports its own closing
	}
	return err
}

package coordination

import (
	"context"
	"net/url"
	"sync"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/topology"
)

// lateWatcher runs a function between the first read of the state and its watch.
type lateWatcher struct {
	clientv3.Watcher
	meanwhile func()
}

func (w lateWatcher) Watch(ctx context.Context, key string, options ...clientv3.OpOption) clientv3.WatchChan {
	w.meanwhile()
	return w.Watcher.Watch(ctx, key, options...)
}

// startEtcd returns a way to connect nodes to a new cluster's etcd.
func startEtcd(t *testing.T, founding Snapshot) (connect func() *Cluster) {
	config := embed.NewConfig()
	config.Dir = t.TempDir()
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop())
	config.ListenPeerUrls = nil
	config.ListenClientUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	server, err := embed.StartEtcd(config)
	must(t, err)
	t.Cleanup(server.Close)
	<-server.Server.ReadyNotify()
	connect = func() *Cluster {
		c, err := Open(founding, disktest.Log(t))
		must(t, err)
		c.Connect(v3client.New(server.Server))
		return c
	}
	must(t, connect().Seed(t.Context()))
	return connect
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheMapIsReadAgainAfterACompactedWatch(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Error(err)
		}
	}
	connect := startEtcd(t, Found(topology.Node{Roles: topology.Meta}))
	writer, watcher := connect(), connect()
	addNode := func() {
		check(writer.EditMap(t.Context(), func(m *topology.Map) error {
			m.Add(topology.Node{Roles: topology.Head})
			return nil
		}))
	}
	watcher.etcd.Watcher = lateWatcher{watcher.etcd.Watcher, sync.OnceFunc(func() {
		addNode()
		addNode()
		_, err := writer.etcd.Compact(t.Context(), writer.State().Snapshot().Revision, clientv3.WithCompactPhysical())
		check(err)
	})}

	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	watching.Go(func() { watcher.Watch(ctx) })
	disktest.Await(t, "the watcher catches up", func() bool { return len(watcher.Map().Nodes) == 3 })
	addNode()
	disktest.Await(t, "it follows again", func() bool { return len(watcher.Map().Nodes) == 4 })
}

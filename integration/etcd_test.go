package integration

import (
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
)

// externalEtcd starts an etcd of the kind that an operator would run.
func externalEtcd(t *testing.T) (endpoint string, stop func()) {
	c := embed.NewConfig()
	c.Dir, c.ZapLoggerBuilder, c.ListenPeerUrls = t.TempDir(), embed.NewZapLoggerBuilder(zap.NewNop()), nil
	c.ListenClientUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	server, err := embed.StartEtcd(c)
	rig.Check(t, err)
	stop = sync.OnceFunc(server.Close)
	t.Cleanup(stop)
	<-server.Server.ReadyNotify()
	return fmt.Sprint("http://", server.Clients[0].Addr()), stop
}

func TestANodeRunsOnAnExternalEtcdAndOutlastsIt(t *testing.T) {
	t.Parallel()
	endpoint, stopEtcd := externalEtcd(t)
	n := rig.Start(t, func(c *node.Config) { c.Etcd = []string{endpoint} })
	file := newFile(t, n.Mount("/data"), "f", []byte("kept"))
	failsWith(t, up(t, t.TempDir(), "--etcd", endpoint), "another nasd cluster")

	rig.Check(t, n.Halt())
	forgetful := n.Config
	forgetful.Etcd = nil
	if _, err := node.Start(t.Context(), forgetful); err == nil || !strings.Contains(err.Error(), "--etcd") {
		t.Errorf("without its etcd: %v", err)
	}

	n = n.Restart(n.Disk)
	stopEtcd()
	c, data := n.Mount("/data"), rig.Noise(1, 100_000)
	holds(t, c, file, []byte("kept"))
	holds(t, c, newFile(t, c, "g", data), data)
}

package integration

import (
	"crypto/x509"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/client/pkg/v3/transport"

	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/ops/admin"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
)

// externalEtcd starts an etcd of the kind that an operator would run.
func externalEtcd(t *testing.T, adjust ...func(*embed.Config)) (endpoint string, stop func()) {
	c := embed.NewConfig()
	c.Dir, c.ZapLoggerBuilder, c.ListenPeerUrls = t.TempDir(), embed.NewZapLoggerBuilder(zap.NewNop()), nil
	c.ListenClientUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	for _, change := range adjust {
		change(c)
	}
	server, err := embed.StartEtcd(c)
	rig.Check(t, err)
	stop = sync.OnceFunc(server.Close)
	t.Cleanup(stop)
	<-server.Server.ReadyNotify()
	return fmt.Sprint(c.ListenClientUrls[0].Scheme, "://", server.Clients[0].Addr()), stop
}

func TestANodeRunsOnAnExternalEtcdAndOutlastsIt(t *testing.T) {
	t.Parallel()
	endpoint, stopEtcd := externalEtcd(t)
	n := rig.Start(t, func(c *node.Config) { c.Etcd.URLs = []string{endpoint} })
	file := newFile(t, n.Mount("/data"), "f", []byte("kept"))
	failsWith(t, up(t, t.TempDir(), "--etcd", endpoint), "another nasd cluster")

	rig.Check(t, n.Halt())
	other, _ := externalEtcd(t)
	misled := n.Config
	misled.Etcd.URLs = []string{other}
	if _, err := node.Start(t.Context(), misled); err == nil || !strings.Contains(err.Error(), "--etcd") {
		t.Errorf("with the wrong etcd: %v", err)
	}

	n.Config.Etcd.URLs = nil // It remembers.
	stopEtcd()
	n = n.Restart(n.Disk)
	c, data := n.Mount("/data"), rig.Noise(1, 100_000)
	holds(t, c, file, []byte("kept"))
	holds(t, c, newFile(t, c, "g", data), data)
}

func TestAClusterOnAnExternalEtcdWithTLSCarriesOnWhenItStops(t *testing.T) {
	t.Parallel()
	certificate, err := transport.SelfCert(zap.NewNop(), t.TempDir(), []string{"127.0.0.1:0"}, 1, x509.ExtKeyUsageClientAuth)
	rig.Check(t, err)
	certificate.TrustedCAFile, certificate.ClientCertAuth = certificate.CertFile, true
	endpoint, stopEtcd := externalEtcd(t, func(c *embed.Config) { c.ListenClientUrls[0].Scheme, c.ClientTLSInfo = "https", certificate })
	failsWith(t, up(t, t.TempDir(), "--etcd", endpoint), "cannot reach etcd", "certificate")
	cluster := rig.NewCluster(t, 3, func(c *node.Config) {
		c.Etcd = (etcd.External{CA: certificate.CertFile, Cert: certificate.CertFile, Key: certificate.KeyFile})
		if c.Join == "" {
			c.Etcd.URLs = []string{endpoint}
		}
	})
	cluster.AddAddresses(3)
	before, data := cluster.Node(1).Status().Addresses, rig.Noise(1, 100_000)

	stopEtcd()
	cluster.Await("etcd is missed", func(s admin.Status) bool { return !s.Etcd.Up })
	file := newFile(t, cluster.MountAt(before[0].Address.Addr()), "f", data)
	holds(t, cluster.MountAt(before[1].Address.Addr()), file, data)
	rig.Equal(t, "the addresses", fmt.Sprint(cluster.Node(2).Status().Addresses), fmt.Sprint(before))

	// Even a machine may die.
	cluster.Kill(cluster.Leader())
	c := cluster.Any().Mount("/data")
	holds(t, c, newFile(t, c, "g", data), data)
	holds(t, c, file, data)
}

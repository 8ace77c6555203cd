package integration

import (
	"crypto/x509"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.uber.org/zap"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// installation is a machine on which nasd runs as a service does: from an installed program, and a config file.
type installation struct {
	t       *testing.T
	host    netip.Addr
	program rig.Program
	config  string
	data    string
	process *rig.Process
}

func newInstallation(t *testing.T, host netip.Addr, program rig.Program) *installation {
	dir := t.TempDir()
	m := &installation{
		t:       t,
		host:    host,
		program: rig.Program(filepath.Join(dir, "nasd")),
		config:  filepath.Join(dir, "nasd.yaml"),
		data:    filepath.Join(dir, "data"),
	}
	m.install(program)
	m.configure()
	return m
}

// install replaces the program as a package manager does. It leaves the copying to
// another process, because a file that this one had open for writing could not be run.
func (m *installation) install(program rig.Program) {
	draft := string(m.program) + ".new"
	rig.Run(m.t, exec.Command("install", string(program), draft))
	rig.Check(m.t, os.Rename(draft, string(m.program)))
}

func (m *installation) installScript(script string) {
	path := filepath.Join(m.t.TempDir(), "script")
	rig.Check(m.t, os.WriteFile(path, []byte("#!/bin/sh\n"+script), 0o600))
	m.install(rig.Program(path))
}

// configure writes a config file with fixed ports, in which each given line replaces that of its key.
func (m *installation) configure(lines ...string) {
	lines = append(lines,
		"data: "+m.data,
		"listen: "+m.host.String(),
		fmt.Sprint("cluster-port: ", rig.ClusterPort),
		"nfs-port: 12049",
		"portmap-port: 10111",
		"smb-port: 14445",
		"web-port: 17480",
	)
	var text strings.Builder
	written := map[string]bool{}
	for _, line := range lines {
		if key, _, _ := strings.Cut(line, ":"); !written[key] {
			written[key] = true
			fmt.Fprintln(&text, line)
		}
	}
	rig.Check(m.t, os.WriteFile(m.config, []byte(text.String()), 0o600))
}

func (m *installation) start(args ...string) {
	m.process = rig.Up(m.t, m.program.Command(append([]string{"up", "--config", m.config}, args...)...))
}

// nasd returns a command of the current program, whichever is installed.
func (m *installation) nasd(line string) *exec.Cmd {
	return rig.Command(m.t, append(strings.Fields(line), "--data", m.data)...)
}

func (m *installation) check(args ...string) *exec.Cmd {
	return rig.Command(m.t, append([]string{"up", "--check", "--config", m.config}, args...)...)
}

func (m *installation) token() string { return strings.TrimSpace(rig.Run(m.t, m.nasd("token"))) }

func (m *installation) nodes() []admin.NodeStatus {
	return rig.JSON[[]admin.NodeStatus](m.t, m.nasd("node list --json"))
}

func (m *installation) awaitHealth() {
	await(m.t, "the cluster is healthy", func() bool {
		return rig.JSON[admin.Status](m.t, m.nasd("status --json")).Health == admin.Healthy
	})
}

// refusesRestart checks that a restart fails for a cause, and that every node runs on.
func (m *installation) refusesRestart(operand string, phrases ...string) {
	m.t.Helper()
	before := m.nodes()
	out, err := rig.Output(m.nasd("node restart " + operand))
	if err == nil {
		m.t.Fatalf("the restart went ahead: %s", out)
	}
	says(m.t, out, append(phrases, "no node was restarted")...)
	for i, n := range m.nodes() {
		rig.Equal(m.t, fmt.Sprint("whether node ", n.ID, " has run on"), n.Up && n.Started.Equal(before[i].Started), true)
	}
}

func selfSignedPair(t *testing.T) transport.TLSInfo {
	pair, err := transport.SelfCert(zap.NewNop(), t.TempDir(), []string{"127.0.0.1:0"}, 1, x509.ExtKeyUsageClientAuth)
	rig.Check(t, err)
	return pair
}

// describeTree returns the name, size and time of everything below a directory.
func describeTree(t *testing.T, dir string) string {
	var text strings.Builder
	rig.Check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			fmt.Fprintln(&text, path, info.Size(), info.ModTime())
		}
		return err
	}))
	return text.String()
}

func TestCheckingAConfigChangesNothing(t *testing.T) {
	t.Parallel()
	hosts := rig.Subnet()
	m := newInstallation(t, hosts(1), rig.Current(t))
	root := filepath.Dir(m.data)
	m.configure("cache-dir: " + filepath.Join(root, "cache", "nasd"))
	before := describeTree(t, root)
	says(t, rig.Run(t, m.check()), "ok", "found a new cluster", m.data)
	rig.Equal(t, "the files before a first start", describeTree(t, root), before)

	m.start()
	type verdict struct {
		OK           bool
		Version      string
		NewestFormat wire.Format `json:"newest_format"`
		Data         string
		Node         int
	}
	want := verdict{OK: true, Version: rig.Current(t).Version(t), NewestFormat: wire.NewestFormat, Data: m.data, Node: 1}
	rig.Equal(t, "the verdict on a running node", rig.JSON[verdict](t, m.check("--json")), want)
	rig.Check(t, m.process.End(syscall.SIGTERM))

	before = describeTree(t, root)
	says(t, rig.Run(t, m.check("--listen", hosts(2).String())), "ok", "start node 1") // A start would make a new certificate.
	rig.Equal(t, "the files of a stopped node", describeTree(t, root), before)

	failsWith(t, rig.Command(t, "up", "--json", "--config", m.config), "--json needs --check")
	m.configure("check: true")
	failsWith(t, m.check(), `unknown key "check"`)
}

func TestCheckingAConfigNamesWhatWouldStopAStart(t *testing.T) {
	t.Parallel()
	hosts := rig.Subnet()
	m := newInstallation(t, hosts(1), rig.Current(t))
	m.start()
	stranger := newInstallation(t, hosts(2), rig.Current(t))
	stranger.start()
	tcp, err := net.Listen("tcp", netip.AddrPortFrom(m.host, 18001).String())
	rig.Check(t, err)
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", netip.AddrPortFrom(m.host, 18002).String())
	rig.Check(t, err)
	defer udp.Close()
	pair, otherPair := selfSignedPair(t), selfSignedPair(t)

	for _, c := range []struct{ lines, cause string }{
		{"read-cahce: 1G", `line 1: unknown key "read-cahce"`},
		{"read-cache: plenty", "line 1: read-cache"},
		{"roles: head", "has the roles head,meta,store"},
		{"join: secret", "not a join token"},
		{"join: " + stranger.token(), "another cluster"},
		{"listen: 192.0.2.77", "does not have the address 192.0.2.77"},
		{"advertise: 192.0.2.77", "give one of its own to --advertise"},
		{"advertise: " + hosts(3).String(), "listens only on"},
		{"listen: " + stranger.host.String(), "port 12049 on " + stranger.host.String() + " is in use"},
		{"listen: 0.0.0.0", "port 12049 on 0.0.0.0 is in use"},
		{"nfs-port: 18001", "--nfs-port"},
		{"nfs-port: 18002", "--nfs-port"},
		{"portmap-port: 18001", "--portmap-port"},
		{"smb-port: 18001", "--smb-port"},
		{"cluster-port: 18001", "--cluster-port"},
		{"web-port: 18001", "--web-port"},
		{"web-port: 14445", "--web-port and --smb-port are both 14445"},
		{"web-cert: /missing.pem", "--web-cert"},
		{"web-cert: " + pair.CertFile + ";web-key: " + otherPair.KeyFile, "does not match"},
		{"etcd: 127.0.0.1:1", "has an embedded etcd"},
		{"etcd-ca: " + pair.CertFile, "need --etcd"},
		{"cache-dir: " + m.config, "--cache-dir"},
		{"data: " + m.config, "not a directory"},
	} {
		m.configure(strings.Split(c.lines, ";")...)
		failsWith(t, m.check(), c.cause)
	}
	for _, lines := range []string{
		"join: " + m.token(),
		"listen: " + hosts(3).String(),
		"web-port: 18002",
		"web-port: 14445;smb-port: 17480",
		"web-cert: " + pair.CertFile + ";web-key: " + pair.KeyFile,
	} {
		m.configure(strings.Split(lines, ";")...)
		says(t, rig.Run(t, m.check()), "start node 1")
	}
	m.configure()
	withVariable := m.check()
	withVariable.Env = append(withVariable.Env, "NASD_WEIGHT=heavy")
	failsWith(t, withVariable, "NASD_WEIGHT")

	fresh := newInstallation(t, hosts(4), rig.Current(t))
	says(t, rig.Run(t, fresh.check("--join", m.token())), "join a cluster")
	failsWith(t, fresh.check("--join", strings.TrimSpace(rig.Run(t, m.nasd("token --ttl 1ms")))), "expired")
	failsWith(t, fresh.check("--join", m.token(), "--etcd-cert", pair.CertFile, "--etcd-key", otherPair.KeyFile), "--etcd-cert")
	failsWith(t, fresh.check("--roles", "head"), "needs the meta role")

	rig.Check(t, m.process.End(syscall.SIGTERM))
	rig.Check(t, os.Rename(filepath.Join(m.data, "metadata"), filepath.Join(m.data, "elsewhere")))
	failsWith(t, m.check(), "metadata is missing")
	rig.Check(t, os.WriteFile(filepath.Join(m.data, "cluster.json"), []byte("{"), 0o600))
	failsWith(t, m.check(), "cluster.json")
	rig.Check(t, os.WriteFile(filepath.Join(m.data, "node.json"), []byte(`{"format": 99, "node": "a new kind"}`), 0o600))
	failsWith(t, m.check(), "format 99", "upgrade nasd")
}

func TestCheckingAConfigTriesAnExternalEtcd(t *testing.T) {
	t.Parallel()
	endpoint, stopEtcd := externalEtcd(t)
	wrong, _ := externalEtcd(t)
	pair, otherPair := selfSignedPair(t), selfSignedPair(t)
	m := newInstallation(t, rig.Subnet()(1), rig.Current(t))
	rig.Run(t, m.check("--etcd", endpoint))
	m.start("--etcd", endpoint)
	rig.Run(t, m.check())
	failsWith(t, m.check("--etcd", wrong), "does not hold the node's cluster")
	failsWith(t, m.check("--etcd-ca", pair.CertFile), "https://")
	secure := strings.Replace(endpoint, "http:", "https:", 1)
	failsWith(t, m.check("--etcd", secure, "--etcd-ca", "/missing.pem"), "/missing.pem")
	failsWith(t, m.check("--etcd", secure, "--etcd-cert", pair.CertFile, "--etcd-key", otherPair.KeyFile), "does not match")
	stopEtcd()
	rig.Run(t, m.check()) // A member starts without its etcd.
}

func TestANodeRefusesARestartThatItWouldNotSurvive(t *testing.T) {
	t.Parallel()
	m := newInstallation(t, rig.Subnet()(1), rig.Current(t))
	m.start("--")
	c := rig.Mount(t, "tcp", m.process.Address(), "/data")
	file := newFile(t, c, "f", []byte("kept"))

	m.configure("read-cahce: 1G")
	m.refusesRestart("1", m.config, `unknown key "read-cahce"`)
	// The release's command asks for no check.
	failsWith(t, release.Last(t).Program.Command("node", "restart", "1", "--data", m.data), `unknown key "read-cahce"`)

	elsewhere := filepath.Join(t.TempDir(), "data")
	m.configure("data: " + elsewhere)
	m.refusesRestart("--all", "names the data directory "+elsewhere, m.data)
	m.configure()
	m.installScript("echo 'out of memory' >&2; exit 2")
	m.refusesRestart("1", "no longer runs", "out of memory")
	m.installScript("exit 0")
	m.refusesRestart("1", "no verdict")
	m.install(release.Last(t).Program)
	m.refusesRestart("1", release.Commit, "only format 1", fmt.Sprint("the cluster has format ", wire.NewestFormat))
	holds(t, c, file, []byte("kept")) // on the same connection

	// The program is slow to start, and the socket is away meanwhile. The data directory has only gained another name.
	rig.Check(t, os.Symlink(m.data, elsewhere))
	m.configure("data: "+elsewhere, "domain: rack-2")
	m.installScript(fmt.Sprintf(`[ "$1" = up ] && sleep 4; exec %q "$@"`, rig.Current(t)))
	says(t, rig.Run(t, m.nasd("node restart 1")), "waiting for node 1 to come back: the node on this machine does not answer", "node 1 is back")
	await(t, "the node has its new domain", func() bool { return m.nodes()[0].Domain == "rack-2" })
	holds(t, rig.Mount(t, "tcp", m.process.Address(), "/data"), file, []byte("kept"))
}

func TestRestartsTakeAMixedClusterForwardAndBack(t *testing.T) {
	t.Parallel()
	hosts := rig.Subnet()
	old, current := release.Last(t).Program, rig.Current(t)
	first := newInstallation(t, hosts(1), old)
	first.start()
	second := newInstallation(t, hosts(2), current)
	second.start("--join", first.token())
	third := newInstallation(t, hosts(3), current)
	third.start("--join", first.token())
	first.awaitHealth()

	// The first node would go first, if the others were not checked beforehand.
	second.configure("read-cahce: 1G")
	third.configure("web-cert: /missing.pem")
	second.refusesRestart("--all", "node 2: ", "read-cahce", "node 3: ", "/missing.pem", "config of node 1 is unchecked", "nasd up --check")
	// The release's socket cannot ask for a check, but the node that is to restart makes its own.
	out, err := rig.Output(first.nasd("node restart 2"))
	says(t, fmt.Sprint(out, err), "config of node 2 is unchecked", "read-cahce", "exit status 1")

	second.install(old)
	second.refusesRestart("2", `unknown key "read-cahce"`)
	second.configure("web-cert: /missing.pem")
	second.refusesRestart("2", "/missing.pem")
	second.configure("data: " + t.TempDir())
	second.refusesRestart("2", "names the data directory")
	second.configure()
	third.configure()

	first.install(current)
	says(t, rig.Run(t, first.nasd("node restart --all")),
		"node 1 is back, with nasd "+current.Version(t),
		"node 2 is back, with nasd "+release.Commit,
		"node 3 is back, with nasd "+current.Version(t))
}

//go:build clients

// Package clients tests the binary with real clients, on the standard ports,
// in a private network. Run it with `make test-clients`, as root.
package clients

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

var soak = flag.Bool("soak", false, "run the long forms: every fault on every node, with bounds on the stalls, and the slow tests of smbtorture")

func TestMain(m *testing.M) { os.Exit(kernel.Isolate(func() int { return rig.Main(m) })) }

// server is a data directory, and the nasd that runs on it.
type server struct {
	*rig.Process
	t    *testing.T
	dir  string
	args []string
	wrap func(*exec.Cmd) *exec.Cmd // if set, places the node on a machine
}

// serve starts nasd with a share "backup" that does not squash root.
func serve(t *testing.T, dir string, args ...string) *server {
	s := &server{t: t, dir: dir, args: append([]string{"up", "--allow", "192.0.2.0/24"}, args...)}
	s.start()
	s.nasd("share", "add", "backup", "--no-root-squash", "--allow", "192.0.2.0/24,2001:db8::/64,127.0.0.0/8")
	return s
}

func (s *server) start() {
	cmd := s.command(s.args...)
	if s.wrap != nil {
		cmd = s.wrap(cmd)
	}
	s.Process = rig.Up(s.t, cmd)
}

func (s *server) command(args ...string) *exec.Cmd {
	return rig.Command(s.t, append(args, "--data", s.dir)...)
}

func (s *server) nasd(args ...string) {
	s.t.Helper()
	rig.Run(s.t, s.command(args...))
}

// login is that of the user whom addUser adds, as Samba's tools take it.
const login = "backup%" + rig.Password

func (s *server) addUser() {
	s.t.Helper()
	cmd := s.command("user", "add", "backup", "--uid", "1001", "--password-stdin")
	cmd.Stdin = strings.NewReader(rig.Password + "\n")
	rig.Run(s.t, cmd)
}

// mountCIFS is a command that mounts a share as that user.
func mountCIFS(source, dir string, options ...string) string {
	return fmt.Sprintf("mount -t cifs -o %s //%s %s; ", strings.Join(append(options, "user=backup,password="+rig.Password), ","), source, dir)
}

// host runs a shell script outside the VM.
func host(t *testing.T, script string) string {
	t.Helper()
	return rig.Run(t, exec.Command("bash", "-eo", "pipefail", "-c", script))
}

// sourceTree returns a real tree of several hundred files.
func sourceTree(t *testing.T) string {
	return filepath.Join(strings.TrimSpace(host(t, "go env GOROOT")), "src", "net")
}

// sameTree is a script that prints nothing if a copy has the tree's contents and attributes.
func sameTree(tree, copied string) string {
	return "diff -r " + tree + " " + copied + "; rsync -ani " + tree + "/ " + copied + "/"
}

func matches(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			t.Errorf("no match for %q in:\n%s", pattern, text)
		}
	}
}

func (s *server) status() admin.Status {
	s.t.Helper()
	status, err := admin.NewClient(s.dir).Status(s.t.Context())
	rig.Check(s.t, err)
	return status
}

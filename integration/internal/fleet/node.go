package fleet

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// logTail is how many lines of each node's log a failed test shows.
const logTail = 200

// Node is a host with nasd installed.
type Node struct {
	Host
	// ID is zero until it has joined.
	ID id.Node
	// Process is the one that was last started.
	Process *rig.Process
	DataDir string

	t         testing.TB
	installed rig.Program
	log       *os.File
}

// NewNode installs a program on a new host, and does not start it.
func (f *Fleet) NewNode(program rig.Program) *Node {
	f.t.Helper()
	f.made++
	dir := f.t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	rig.Check(f.t, err)
	n := &Node{
		Host:      f.network(f.made),
		DataDir:   filepath.Join(dir, "data"),
		t:         f.t,
		installed: rig.Program(filepath.Join(dir, "nasd")),
		log:       log,
	}
	f.t.Cleanup(n.closeLog)
	n.Install(program)
	return n
}

func (n *Node) closeLog() {
	_ = n.log.Close()
	if !n.t.Failed() {
		return
	}
	text, _ := os.ReadFile(n.log.Name()) // The test has failed already.
	lines := slices.Collect(strings.Lines(string(text)))
	n.t.Logf("the log of node %d, at %v:\n%s", n.ID, n.Address, strings.Join(lines[max(len(lines)-logTail, 0):], ""))
}

// Name is the node's ID, as commands take it.
func (n *Node) Name() string { return fmt.Sprint(n.ID) }

// Install replaces the node's program by a rename, as a package manager does. A running process is not disturbed.
func (n *Node) Install(program rig.Program) {
	n.t.Helper()
	// Another process copies it. Were the file open for writing in this one, a
	// concurrent fork would inherit that, and running it would fail with ETXTBSY.
	fresh := string(n.installed) + ".new"
	rig.Run(n.t, exec.Command("cp", string(program), fresh))
	rig.Check(n.t, os.Rename(fresh, string(n.installed)))
}

// Up returns the command that runs the node.
func (n *Node) Up(flags ...string) *exec.Cmd {
	own := []string{"up", "--listen", n.Address.String(), "--cache-dir", n.DataDir + "-cache", "--cache-dir-size", "64MiB"}
	return n.Command(slices.Concat(own, n.flags, flags)...)
}

// Start runs the node, and waits until it is ready.
func (n *Node) Start(flags ...string) {
	n.t.Helper()
	cmd := n.Up(flags...)
	cmd.Stderr = n.log
	n.Process = rig.Up(n.t, cmd)
}

// Command returns a command of the installed program, on the node's host and data directory.
func (n *Node) Command(args ...string) *exec.Cmd { return n.CommandOf(n.installed, args...) }

// CommandOf is Command for another program.
func (n *Node) CommandOf(program rig.Program, args ...string) *exec.Cmd {
	cmd := program.Command(slices.Concat(args, []string{"--data", n.DataDir})...)
	n.place(cmd)
	return cmd
}

// Run runs a command that must succeed, and returns all that it printed.
func (n *Node) Run(args ...string) string {
	n.t.Helper()
	return rig.Run(n.t, n.Command(args...))
}

// Token returns a join token.
func (n *Node) Token() string {
	n.t.Helper()
	return strings.TrimSpace(n.Run("token"))
}

// AddUser adds an SMB user with the password rig.Password.
func (n *Node) AddUser(name string, uid uint32) {
	n.t.Helper()
	cmd := n.Command("user", "add", name, "--uid", fmt.Sprint(uid), "--password-stdin")
	cmd.Stdin = strings.NewReader(rig.Password + "\n")
	rig.Run(n.t, cmd)
}

// Status asks through the admin socket, which is cheap enough for polling.
func (n *Node) Status() admin.Status {
	n.t.Helper()
	status, err := admin.NewClient(n.DataDir).Status(n.t.Context())
	rig.Check(n.t, err)
	return status
}

// Kill ends the node's process as kill -9 does.
func (n *Node) Kill() { _ = n.Process.End(syscall.SIGKILL) }

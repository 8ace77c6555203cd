// Package peer runs other file servers, to import from and to measure against.
package peer

import (
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

//go:embed peer.sh
var script string

// Kind is a server. Each has one share, "data".
type Kind string

// The kinds of peer. CephFS is served by Ganesha too.
const (
	Ganesha Kind = "ganesha"
	Samba   Kind = "samba"
	CephFS  Kind = "cephfs"
)

// User has the password rig.Password on Samba, and is one of Debian's own.
const User = "backup"

var programs = map[Kind][]string{
	Ganesha: {"ganesha.nfsd"},
	Samba:   {"smbd"},
	CephFS:  {"ganesha.nfsd", "ceph-mon", "ceph-osd", "ceph-mds"},
}

// Peer is a running server.
type Peer struct {
	*rig.Process
	// Dir holds the files of Ganesha and Samba.
	Dir string
}

// Start runs a server on a machine for the length of the test.
func Start(t testing.TB, kind Kind, on *kernel.Machine) *Peer {
	t.Helper()
	kernel.Need(t, programs[kind]...)
	dir := t.TempDir()
	data := filepath.Join(dir, "data")
	rig.Check(t, os.Chmod(filepath.Dir(dir), 0o755))
	rig.Check(t, os.Mkdir(data, 0o700))
	rig.Check(t, os.Chmod(data, 0o777)) // Mkdir's mode is subject to the umask.
	cmd := exec.Command("unshare", "--mount-proc", "--pid", "--kill-child",
		"bash", "-c", script, "peer", string(kind), dir, on.Address.String(), rig.Password)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return &Peer{Process: rig.Up(t, on.Run(cmd)), Dir: data}
}

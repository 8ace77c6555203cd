//go:build bench

package bench

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/osfs"
	gonfs "github.com/willscott/go-nfs"
	"github.com/willscott/go-nfs/helpers"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/peer"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/bench"
)

func nfsAt(m *kernel.Machine) string { return fmt.Sprintf("nfs://%v/data", m.Address) }

func smbAt(m *kernel.Machine) string {
	return fmt.Sprintf("smb://%s:%s@%v/data", peer.User, rig.Password, m.Address)
}

// startNasd changes no setting. Clients call the last node, which does not lead the rank that has the share's root.
func startNasd(t *testing.T, nodes byte) *contender {
	c := &contender{name: "nasd"}
	for i := range nodes {
		machine, dir := kernel.NewMachine(t, 11+i), t.TempDir()
		args := []string{"up", "--data", dir, "--listen", machine.Address.String(), "--allow", kernel.Host}
		if i > 0 {
			args = append(args, "--join", strings.TrimSpace(rig.Run(t, rig.Command(t, "token", "--data", c.dirs[0]))))
		}
		c.dirs, c.processes = append(c.dirs, dir), append(c.processes, rig.Up(t, machine.Run(rig.Command(t, args...))).ID())
		c.urls = []string{nfsAt(machine), smbAt(machine)}
	}
	add := rig.Command(t, "user", "add", peer.User, "--uid", "1001", "--password-stdin", "--data", c.dirs[0])
	add.Stdin = strings.NewReader(rig.Password)
	rig.Run(t, add)
	disktest.Await(t, "the cluster is at rest", func() bool {
		status, err := admin.NewClient(c.dirs[0]).Status(t.Context())
		return err == nil && status.AtRest()
	})
	return c
}

func startFileServers(t *testing.T) *contender {
	nfs, smb := kernel.NewMachine(t, 21), kernel.NewMachine(t, 22)
	ganesha, samba := peer.Start(t, peer.Ganesha, nfs), peer.Start(t, peer.Samba, smb)
	return &contender{name: "Ganesha, Samba", urls: []string{nfsAt(nfs), smbAt(smb)}, dirs: []string{ganesha.Dir, samba.Dir}, processes: []int{ganesha.ID(), samba.ID()}}
}

func startCephFS(t *testing.T) *contender {
	machine := kernel.NewMachine(t, 23)
	ceph := peer.Start(t, peer.CephFS, machine)
	return &contender{name: "CephFS", urls: []string{nfsAt(machine)}, dirs: []string{filepath.Dir(ceph.Dir)}, processes: []int{ceph.ID()}}
}

// directory adds what go-nfs needs to set attributes.
type directory struct{ billy.Filesystem }

func (d directory) path(name string) string                   { return d.Join(d.Root(), name) }
func (d directory) Chmod(name string, mode os.FileMode) error { return os.Chmod(d.path(name), mode) }
func (d directory) Chown(name string, uid, gid int) error     { return os.Chown(d.path(name), uid, gid) }
func (d directory) Lchown(name string, uid, gid int) error    { return os.Lchown(d.path(name), uid, gid) }
func (d directory) Chtimes(name string, atime, mtime time.Time) error {
	return os.Chtimes(d.path(name), atime, mtime)
}

// startGoNFS serves a directory from this process. It syncs nothing, whatever it is asked.
func startGoNFS(t *testing.T) *contender {
	listener, err := net.Listen("tcp", kernel.Host+":0")
	rig.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	dir := t.TempDir()
	go func() {
		_ = gonfs.Serve(listener, helpers.NewCachingHandler(helpers.NewNullAuthHandler(directory{osfs.New(dir)}), 1<<20))
	}()
	return &contender{name: "go-nfs", dirs: []string{dir}, urls: []string{fmt.Sprintf("nfs://%v/?mountport=%d", listener.Addr(), listener.Addr().(*net.TCPAddr).Port)}}
}

func measureDisk(t *testing.T, disk *contender) {
	const transfer = 4 << 20
	f, err := os.OpenFile(t.TempDir()+"/file", os.O_CREATE|os.O_RDWR|unix.O_DIRECT, 0o600)
	rig.Check(t, err)
	defer f.Close()
	aligned, err := unix.Mmap(-1, 0, transfer, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	rig.Check(t, err)
	copy(aligned, rig.Noise(1, transfer))
	stream := func(name string, move func([]byte, int64) (int, error)) {
		began := time.Now()
		for at := int64(0); at < int64(*size)<<20; at += transfer {
			_, err := move(aligned, at)
			rig.Check(t, err)
		}
		rig.Check(t, f.Sync())
		disk.note(name, float64(*size)/time.Since(began).Seconds(), bench.MiB)
	}
	stream("direct writes", f.WriteAt)
	stream("direct reads", f.ReadAt)
	began, count := time.Now(), 0
	for ; time.Since(began) < *length; count++ {
		_, err := f.WriteAt(aligned[:4096], int64(count%1024)*4096)
		rig.Check(t, errors.Join(err, unix.Fdatasync(int(f.Fd()))))
	}
	disk.note("synced overwrites of 4 KiB", float64(count)/time.Since(began).Seconds(), bench.Operations)
	rig.Check(t, errors.Join(unix.Munmap(aligned), os.Remove(f.Name())))
}

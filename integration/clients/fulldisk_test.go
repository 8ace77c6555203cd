//go:build clients

package clients

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// smallDisk returns a real file system of 200 MiB.
func smallDisk(t *testing.T) string {
	dir := t.TempDir()
	rig.Check(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=200m"))
	t.Cleanup(func() { rig.Check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir
}

func TestTheKernelSeesAFullDiskAndCanFreeIt(t *testing.T) {
	s, g, file := serve(t, smallDisk(t), "--listen", kernel.Host), kernel.Boot(t), sourceTree(t)+"/net.go"
	g.Quiet("mount -t nfs " + kernel.Host + ":/backup /mnt; cp " + file + " /mnt/kept")
	matches(t, g.Run("! dd if=/dev/zero of=/mnt/big bs=1M count=300 conv=fsync"), "No space left on device")
	_ = s.End(syscall.SIGKILL)
	s.start()
	g.Quiet(dropCaches + "cmp " + file + " /mnt/kept; rm /mnt/big; dd if=/dev/zero of=/mnt/next bs=1M count=100 conv=fsync status=none")
}

func TestADiskFullOfSmallFilesGivesItsSpaceBack(t *testing.T) {
	s := serve(t, smallDisk(t))
	c := rig.Mount(t, "tcp", s.Address(), "/backup")
	const more = 60_000 // than fit
	rig.Parallel(t, 16, more, func(i int) error {
		r := c.Create(c.Root, fmt.Sprint(i), 0o644)
		if r.Err == nil {
			r = c.Write(r.Handle, 0, rig.Noise(uint64(i), 4096), nfs3.FileSync)
		}
		if errors.Is(r.Err, nfs3.ErrNoSpace) {
			return nil
		}
		return r.Err
	})
	entries := rig.OK(t, c.List(c.Root)).Entries
	t.Logf("%d files fit, and %d bytes are free", len(entries), s.status().Capacity.Free)
	rig.Parallel(t, 16, len(entries), func(i int) error { return c.Remove(c.Root, entries[i].Name).Err })
	disktest.Await(t, "the space returns", func() bool { return s.status().Capacity.Free > 100<<20 })
}

func TestFilesCanBeDeletedAfterAnotherProgramFillsTheDisk(t *testing.T) {
	dir := smallDisk(t)
	s := serve(t, dir+"/nasd")
	c, data := rig.Mount(t, "tcp", s.Address(), "/backup"), rig.Noise(1, 1<<20)
	rig.Parallel(t, 4, 80, func(i int) error {
		return c.Write(c.Create(c.Root, fmt.Sprint(i), 0o644).Handle, 0, data, nfs3.FileSync).Err
	})
	matches(t, host(t, "! cat /dev/zero >"+dir+"/other"), "No space")
	kept := rig.OK(t, c.Lookup(c.Root, "0")).Handle
	rig.Equal(t, "the data being right", bytes.Equal(rig.OK(t, c.ReadAll(kept)).Data, data), true)
	disktest.Await(t, "it notices", func() bool { return s.status().Capacity.Free == 0 })
	rig.Refused(t, nfs3.ErrNoSpace, c.Write(kept, 0, data, nfs3.Unstable))
	rig.Parallel(t, 4, 79, func(i int) error { return c.Remove(c.Root, fmt.Sprint(i+1)).Err })
	rig.OK(t, c.Write(kept, 0, data, nfs3.FileSync))
}

func TestEtcdCarriesOnWhileAnotherProgramKeepsTheDiskFull(t *testing.T) {
	dir := smallDisk(t)
	s := serve(t, dir+"/nasd")
	fill := func() { matches(t, host(t, "! cat /dev/zero >>"+dir+"/other"), "No space") }
	fill()
	disktest.Await(t, "it releases its ballast", func() bool {
		_, err := os.Stat(dir + "/nasd/ballast")
		return s.status().Capacity.Free == 0 && err != nil
	})
	fill()
	for network := range 20 {
		var clients []string
		for i := range 250 {
			clients = append(clients, fmt.Sprintf("10.%d.%d.0/24", network, i))
		}
		s.nasd("share", "set", "backup", "--allow", strings.Join(clients, ","))
	}
	rig.Equal(t, "etcd being up", s.status().Etcd.Up, true)
}

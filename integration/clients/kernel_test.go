//go:build clients

package clients

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// dropCaches makes the client read from the server again, through the handles that it has.
const dropCaches = "echo 3 >/proc/sys/vm/drop_caches; "

func TestATreeCopiedByTheKernelSurvivesKill9(t *testing.T) {
	kernel.Need(t, "rsync", "git", "tar")
	s, g, tree := serve(t, t.TempDir(), "--listen", kernel.Host), kernel.Boot(t), sourceTree(t)
	g.Quiet("mount -t nfs " + kernel.Host + ":/backup /mnt; cp -a " + tree + " /mnt/")
	matches(t, g.Run("cat /proc/mounts"), `vers=3,rsize=1048576,wsize=1048576,.*proto=tcp`)
	_ = s.End(syscall.SIGKILL)
	s.start()
	g.Quiet(dropCaches + sameTree(tree, "/mnt/net"))

	// The client has to notice the new verifier, and write again what the server had only buffered.
	work := t.TempDir()
	host(t, "head -c 200M /dev/urandom >"+work+"/big")
	g.Start("cp " + work + "/big /mnt/")
	disktest.Await(t, "the copy is under way", func() bool { return s.status().Capacity.Stored > 30<<20 })
	_ = s.End(syscall.SIGKILL)
	s.start()
	g.Wait()
	g.Quiet(dropCaches + "cmp " + work + "/big /mnt/big")

	host(t, "cd "+work+"; cp -a "+tree+`/http src; cd src; ln -s doc.go symlink; ln doc.go hardlink; mkfifo fifo; mknod null c 1 3
		truncate -s 8M sparse; chown 1234:5678 doc.go; chmod 2750 cgi; tar --format=posix -cSf ../src.tar .; rm fifo null sparse
		git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm test`)
	g.Quiet("mkdir /mnt/tar; cd /mnt/tar; tar -xf " + work + "/src.tar; cd /; " + dropCaches + "tar -C /mnt/tar -df " + work + "/src.tar")
	g.Quiet("git clone -q " + work + "/src /mnt/clone; " + dropCaches + "cd /mnt/clone; git fsck --no-progress; git status --short")
	g.Quiet("rm -r /mnt/*; ls -A /mnt")
	disktest.Await(t, "the space returns", func() bool { return s.status().Capacity.Stored == 0 })
}

func TestTheKernelMountsInEveryWay(t *testing.T) {
	s, g, tree := serve(t, t.TempDir(), "--listen", "::"), kernel.Boot(t), sourceTree(t)+"/http/pprof"
	// The reply to a datagram must come from the address that was called, not the interface's first.
	host(t, "ip addr add 192.0.2.9/24 dev lan")
	t.Cleanup(func() { host(t, "ip addr del 192.0.2.9/24 dev lan") })
	s.nasd("share", "set", "backup", "--reserved-port")
	g.Quiet(`cd /mnt; mkdir v4 v6 sub; mount -t nfs 192.0.2.9:/backup v4; cp -a ` + tree + ` v4/
		mount -t nfs -o nosharecache [` + kernel.Host6 + `]:/backup v6; diff -r ` + tree + ` v6/pprof
		mount -t nfs -o nosharecache 192.0.2.1:/backup/pprof sub; diff -r ` + tree + ` sub`)
	matches(t, g.Run("cat /proc/mounts"), `mountaddr=192.0.2.9,.*mountproto=udp`, `proto=tcp6`)

	s.nasd("share", "set", "backup", "--read-only")
	s.nasd("share", "add", "private")
	matches(t, g.Run("cd /mnt; ! touch v4/f; ! mount -t nfs 192.0.2.1:/private sub"), "Read-only file system", "access denied by server")
}

func TestAnOrdinaryUserGetsAMountCommandThatWorks(t *testing.T) {
	const nobody = 65534
	dir, err := os.MkdirTemp("", "nasd")
	rig.Check(t, errors.Join(err, os.Chown(dir, nobody, nobody)))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	cmd := rig.Command(t, "up", "--listen", kernel.Host, "--allow", "192.0.2.0/24")
	cmd.Env, cmd.SysProcAttr.Credential = append(cmd.Env, "HOME="+dir), &syscall.Credential{Uid: nobody, Gid: nobody}
	p := rig.Up(t, cmd)
	matches(t, p.Welcome, dir+"/.local/share/nasd")
	matches(t, kernel.Boot(t).Run(p.MountCommand()+"; echo hello >/mnt/data/f; stat -c %u:%s /mnt/data/f"), "^65534:6\n$")
}

//go:build clients

package clients

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/exports/fuse"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// mount runs `nasd mount` on a new directory that every user can reach.
func (s *server) mount(share string) (*rig.Process, string) {
	s.t.Helper()
	dir, err := os.MkdirTemp("", "nasd-mount")
	rig.Check(s.t, err)
	s.t.Cleanup(func() { _, _ = fuse.Detach(dir), os.Remove(dir) })
	return rig.Up(s.t, s.command("mount", share, dir)), dir
}

func quiet(t *testing.T, script string) {
	t.Helper()
	rig.Equal(t, "the output of "+script, host(t, script), "")
}

func TestAFUSEMountHoldsARealTree(t *testing.T) {
	s, tree := serve(t, t.TempDir()), sourceTree(t)
	first, a := s.mount("backup")
	_, b := s.mount("Backup")
	quiet(t, "cp -a "+tree+" "+a+"/; "+sameTree(tree, b+"/net"))
	quiet(t, `cd `+a+`; git init -q r; cp -r net/http/pprof r/; git -C r add .; git -C r -c user.name=t -c user.email=t@t commit -qm first; git -C `+b+`/r fsck`)
	quiet(t, `cd `+a+`; for text in short 'a longer one' tiny; do echo $text >f; test "$(cat `+b+`/f)" = "$text"; done; cp /bin/true .; `+b+`/true`)
	quiet(t, `cd `+a+`; python3 - <<'END'
import mmap, os
fd = os.open("gone", os.O_RDWR | os.O_CREAT)
os.unlink("gone")
os.pwrite(fd, b"x" * 8192, 1 << 20)
with mmap.mmap(fd, 0) as m:
    m[(1 << 20) + 1] = ord("y")
os.fsync(fd)
assert os.pread(fd, 3, 1 << 20) == b"xyx" and os.fstat(fd).st_nlink == 0
assert os.lseek(fd, 0, os.SEEK_DATA) == 1 << 20 and os.lseek(fd, 1 << 20, os.SEEK_HOLE) == (1 << 20) + 8192
os.setxattr("f", "user.colour", b"blue")
assert os.listxattr("`+b+`/f") == ["user.colour"] and os.getxattr("`+b+`/f", "user.colour") == b"blue"
END`)
	s.nasd("share", "set", "backup", "--quota", "100MiB")
	matches(t, host(t, "df -BM --output=size "+a+"; ! dd if=/dev/zero of="+a+"/big bs=1M count=200"), "100M", "Disk quota exceeded")
	rig.Check(t, first.End(syscall.SIGTERM))
	quiet(t, "ls -A "+a)
	s.nasd("check")
}

func TestAFUSEMountKeepsToPermissionsAndSquashing(t *testing.T) {
	s := serve(t, t.TempDir())
	_, dir := s.mount("backup")
	_, squashed := s.mount("data")
	as := func(options string) string { return "setpriv --reuid 1001 --regid 1001 " + options + " " }
	quiet(t, "cd "+dir+"; mkdir -m 770 team; chgrp 50 team; mkfifo -m 600 fifo; echo x >suid; chmod 4777 suid; "+as("--groups 50")+"touch team/f")
	matches(t, host(t, "cd "+dir+"; ! "+as("--clear-groups")+"cat team/f; ! "+as("--clear-groups")+"cat fifo"), "team/f: Permission denied", "fifo: Permission denied")
	matches(t, host(t, "cd "+dir+"; "+as("--clear-groups")+"sh -c 'echo y >>suid'; stat -c '%a %s' suid"), "^777 4")
	matches(t, host(t, "cd "+squashed+"; touch f; stat -c %u f; ! chown 0 f; "+as("--clear-groups")+"install -m 600 /dev/null own; ! cat own"),
		"^65534", "not permitted", "own: Permission denied")
}

func TestTheLocksAndFilesOfAKilledMountAreReleased(t *testing.T) {
	s := serve(t, t.TempDir())
	first, a := s.mount("backup")
	_, b := s.mount("backup")
	quiet(t, `sqlite3 `+a+`/db 'create table t (n)'
		for m in `+a+` `+b+`; do { echo .timeout 60000; for ((n = 0; n < 40; n++)); do echo "insert into t values ($n);"; done; } | sqlite3 $m/db & done; wait`)
	rig.Equal(t, "the rows", strings.Fields(host(t, "sqlite3 "+b+"/db 'select count(*) from t; pragma integrity_check'"))[0], "80")
	quiet(t, "flock "+a+"/db true; flock -w 60 "+b+"/db true; rm "+a+"/db; touch "+a+"/lock; head -c 1M /dev/zero >"+a+"/gone")

	holder := exec.Command("bash", "-c", "exec 3<gone 4<lock; flock 4; rm gone; echo ready; exec sleep 600")
	holder.Dir = a
	rig.Up(t, holder)
	quiet(t, "! flock -w 0.2 "+b+"/lock true")
	_ = first.End(syscall.SIGKILL)
	quiet(t, "flock -w 60 "+b+"/lock true")
	disktest.Await(t, "the removed file's space returns", func() bool { return s.status().Nodes[0].Objects == 0 })
	rig.Up(t, s.command("mount", "backup", a))
	rig.Equal(t, "the files", host(t, "ls "+a), "lock\n")
	s.nasd("check")
}

//go:build clients

package clients

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
)

// twoProtocols has one share on default mounts: /mnt/nfs and /mnt/nfs2 from two heads, and /mnt/smb from the third.
func twoProtocols(t *testing.T) (cluster, *kernel.VM) {
	kernel.Need(t, "mount.cifs", "flock", "python3", "sqlite3")
	c, g := newCluster(t), kernel.Boot(t)
	c[0].addUser()
	g.Quiet("cd /mnt; mkdir nfs nfs2 smb; mount -t nfs 192.0.2.11:/backup nfs; mount -t nfs 192.0.2.13:/backup nfs2; " + mountCIFS("192.0.2.12/backup", "smb"))
	return c, g
}

// contend takes a lock through one path, and has another process try for it and then wait for it through a second.
const contend = `python3 - <<'END'
import fcntl, os, sys, time
for take in fcntl.flock, lambda f, how: fcntl.lockf(f, how, 10, 100):
    for first, second in ("nfs", "smb"), ("smb", "nfs"), ("nfs", "nfs2"):
        held = os.open(f"/mnt/{first}/f", os.O_RDWR)
        take(held, fcntl.LOCK_EX)
        refused, tell = os.pipe()
        if os.fork() == 0:
            wanted = os.open(f"/mnt/{second}/f", os.O_RDWR)
            try:
                take(wanted, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os._exit(1)
            except (BlockingIOError, PermissionError):
                os.write(tell, b".")
            take(wanted, fcntl.LOCK_EX)
            take(wanted, fcntl.LOCK_UN)
            os._exit(0)
        os.close(tell)
        if not os.read(refused, 1):
            sys.exit(f"a lock through {first} did not bind {second}")
        take(held, fcntl.LOCK_UN)
        if os.wait()[1]:
            sys.exit(f"{second} never got the lock that {first} let go")
        os.close(held)
END`

func TestTheKernelsLocksBindAcrossHeadsAndProtocols(t *testing.T) {
	c, g := twoProtocols(t)
	g.Quiet("echo data >/mnt/smb/f; " + contend)

	const rows = 60
	g.Quiet("sqlite3 /mnt/nfs2/db 'create table t (writer, n)'")
	matches(t, g.Run(fmt.Sprintf(`for m in nfs nfs2; do
			{ echo .timeout 120000; for ((n = 0; n < %d; n++)); do echo "insert into t values ('$m', $n);"; done; } | sqlite3 -bail /mnt/$m/db & pids="$pids $!"
		done
		for pid in $pids; do wait $pid; done; sqlite3 /mnt/nfs/db 'select count(*) from t; pragma integrity_check'`, rows)), fmt.Sprintf("^%d\nok\n$", 2*rows))

	// The SMB client caches the file under its lease for as long as it has it open.
	matches(t, g.Run("exec 5</mnt/smb/f; cat /mnt/smb/f; echo news 1<>/mnt/nfs/f; cat <&5"), "^data\nnews\n$")
	c[0].nasd("check")
}

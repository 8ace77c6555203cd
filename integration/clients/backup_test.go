//go:build clients

package clients

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/kernel"
)

// Each program backs $old and then $new up into $repo, prunes the first, verifies the second, and restores it into $out.
var backupPrograms = []struct{ name, steps string }{
	{"rsync", `step 'rsync -rt $old/ 1'; step 'rsync -rt --link-dest=../1 $new/ 2'; step 'rm -rf 1'; ` + dropCaches + `
		step 'changes=$(rsync -rnci $new/ 2) && test -z "$changes"'; step 'rsync -r 2/ $out'`},
	{"tar", `step 'tar -C $old -cf 1.tar .'; step 'tar -C $new -cf 2.tar .'; step 'rm -f 1.tar'; ` + dropCaches + `
		step 'tar -C $new -df 2.tar'; step 'tar -C $out -xf 2.tar'`},
	{"restic", `export RESTIC_REPOSITORY=$repo RESTIC_PASSWORD=test; run() { rm -f $RESTIC_REPOSITORY/locks/* && restic -q --no-cache "$@"; }
		step 'rm -rf * && run init'; step 'cd $old && run backup .'; step 'cd $new && run backup .'
		step 'run forget --group-by host --keep-last 1 --prune --max-unused 0'; ` + dropCaches + `
		step 'run check --read-data'; step 'run restore latest --target $out'`},
	{"borg", `export BORG_REPO=$repo BORG_BASE_DIR=$out.borg; run() { rm -rf $BORG_REPO/lock.* && borg "$@"; }
		step 'rm -rf * && run init -e none'; step 'cd $old && run create ::{now} .'; step 'cd $new && run create ::{now} .'
		step 'run prune --keep-last 1 && run compact'; ` + dropCaches + `
		step 'run check --verify-data'; step 'cd $out && run extract ::$(run list --short)'`},
}

// step runs a command in $repo. Linux 6.1 fails some SMB calls that are in flight when their connection
// ends, without sending them again. A step that says so is repeated, and no other.
const step = `step() { until said=$({ mkdir -p $repo && cd $repo && eval "$1"; } 2>&1); do
	echo "$1: $said"; [[ $mount = smb && ${said,,} =~ temporarily\ unavailable|host\ is\ down ]] || return 1
done; }
`

func TestBackupSoftwareWhileNodesAreKilled(t *testing.T) {
	if !*soak {
		t.Skip("needs -soak")
	}
	kernel.Need(t, "mount.cifs", "rsync", "tar", "restic", "borg")
	c, g, work := newCluster(t), kernel.Boot(t), t.TempDir()
	c[0].addUser()
	c[0].nasd("share", "set", "backup", "--continuously-available")
	c[0].nasd("address", "add", "192.0.2.100/24")
	host(t, fmt.Sprintf(`cd %s; cp -r %s/http old; head -c 30M /dev/urandom >old/kept; head -c 30M /dev/urandom >old/dropped
		cp -a old new; rm -r new/dropped new/cgi; echo >>new/server.go; head -c 30M /dev/urandom >new/added`, work, sourceTree(t)))
	c.awaitCalm(t)
	g.Quiet("cd /mnt; mkdir nfs smb; mount -t nfs 192.0.2.100:/backup nfs; " + mountCIFS("192.0.2.100/backup", "smb", "hard"))
	random := rand.New(rand.NewPCG(1, 1))
	for _, mount := range []string{"smb", "nfs"} {
		for _, b := range backupPrograms {
			g.Start(step + fmt.Sprintf("mount=%[2]s old=%[1]s/old new=%[1]s/new out=$(mktemp -d) repo=/mnt/%[2]s/%[2]s-%[3]s\n%[4]s\ndiff -r $new $out; rm -rf $out $out.*",
				work, mount, b.name, b.steps))
			kills := 0
			for ; !g.EndsWithin(time.Second + time.Duration(random.Int64N(int64(kills+1)*int64(4*time.Second)))); kills++ {
				victim := c[random.IntN(len(c))]
				if status := c.awaitCalm(t); kills%2 == 0 {
					victim = c[c.at(status.Addresses[0].Holder)]
				}
				_ = victim.End(syscall.SIGKILL)
				g.EndsWithin(4 * time.Second)
				victim.start()
				c.awaitCalm(t)
			}
			t.Logf("%s over %s: %d kills\n%s", b.name, mount, kills, g.Wait())
			if kills == 0 {
				t.Error("it was over before the first")
			}
		}
	}
	c[0].nasd("check")
}

//go:build clients

package clients

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// member is a node with a machine to itself.
type member struct {
	*server
	*kernel.Machine
}

type cluster []member

func newCluster(t *testing.T) (c cluster) {
	for i := range byte(3) {
		machine := kernel.NewMachine(t, 11+i)
		s := &server{t: t, dir: t.TempDir(), args: []string{"up", "--listen", machine.Address.String()}, wrap: machine.Run}
		if i > 0 {
			s.args = append(s.args, "--join", strings.TrimSpace(rig.Run(t, c[0].command("token"))))
		}
		s.start()
		c = append(c, member{s, machine})
	}
	c[0].nasd("share", "add", "backup", "--no-root-squash", "--allow", "192.0.2.0/24,2001:db8::/64")
	return c
}

func (c cluster) awaitCalm(t *testing.T) (status admin.Status) {
	disktest.Await(t, "the cluster is healthy and its addresses are spread", func() bool {
		status = c[0].status()
		return status.Health == admin.Healthy && rig.Spread(status)
	})
	return status
}

func (c cluster) at(addr netip.Addr) int {
	return slices.IndexFunc(c, func(m member) bool { return m.Address == addr })
}

func (c cluster) part(victim member, parted bool) {
	for _, other := range c {
		if other != victim {
			victim.Part(other.Machine, parted)
		}
	}
}

type fault struct {
	name       string
	begin, end func(cluster, member)
}

var faults = []fault{
	{
		"power cut",
		func(_ cluster, m member) { m.Plug(false); _ = m.End(syscall.SIGKILL) },
		func(_ cluster, m member) { m.Plug(true); m.start() },
	}, {
		"partition",
		func(c cluster, m member) { c.part(m, true) },
		func(c cluster, m member) { c.part(m, false) },
	}, {
		"kill -9",
		func(_ cluster, m member) { _ = m.End(syscall.SIGKILL) },
		func(_ cluster, m member) { m.start() },
	}, {
		"freeze",
		func(_ cluster, m member) { m.Signal(syscall.SIGSTOP) },
		func(_ cluster, m member) { m.Signal(syscall.SIGCONT) },
	},
}

// copyScript copies a tree through one mount. Meanwhile it keeps writing a file
// through each, and prints the longest that each took, in microseconds.
const copyScript = `rm -f /run/done; mkfifo /run/idle$$.%[3]d; pids=
for m in 0 1 2; do (
  exec 4<>/run/idle$$.%[3]d; longest=0
  until [ -e /run/done ]; do
    start=${EPOCHREALTIME/.}; printf '%%5000s' >/mnt/$m/beat$m; took=$(( ${EPOCHREALTIME/.} - start ))
    if (( took > longest )); then longest=$took; fi
    read -t 0.05 -u 4 || true
  done; echo $longest >/run/longest$m
) & pids="$pids $!"; done
cp -a %[1]s /mnt/%[2]d/copy%[3]d; touch /run/done
for pid in $pids; do wait $pid; done; cat /run/longest?`

func TestFailoverUnderTheKernelsCopy(t *testing.T) {
	c, g, tree := newCluster(t), kernel.Boot(t), sourceTree(t)
	floating := []string{"192.0.2.100/24", "192.0.2.101/24", "2001:db8::100/64"}
	for _, address := range floating {
		c[0].nasd("address", "add", address)
	}
	c.awaitCalm(t)
	g.Quiet(`cd /mnt; mkdir 0 1 2; mount -t nfs 192.0.2.100:/backup 0; mount -t nfs 192.0.2.101:/backup 1; mount -t nfs [2001:db8::100]:/backup 2`)

	rounds := 3
	if *soak {
		rounds = len(faults) * len(c)
	}
	for round := range rounds {
		// The short form takes the worst case, which is to lose the leader.
		status := c.awaitCalm(t)
		f, victim := faults[round%len(faults)], c.at(status.Ranks[0].Leader)
		if *soak {
			f, victim = faults[round/len(c)], round%len(c)
		}
		mount := slices.IndexFunc(status.Addresses, func(a admin.AddressStatus) bool { return c.at(a.Holder) == victim })
		witness := c[(victim+1)%len(c)]

		g.Start(fmt.Sprintf(copyScript, tree, mount, round))
		disktest.Await(t, "the copy is under way", func() bool { return inodes(witness.status()) > inodes(status)+40 })
		f.begin(c, c[victim])
		if inodes(status)+400 < inodes(witness.status()) {
			t.Error("the copy was over before the fault")
		}
		stalls := strings.Fields(g.Wait())
		disktest.Await(t, "the victim has no floating address", func() bool {
			return !strings.Contains(c[victim].Addresses(), floating[mount])
		})
		f.end(c, c[victim])

		for m, text := range stalls {
			micros, err := strconv.Atoi(text)
			rig.Check(t, err)
			stall, bound, whose := time.Duration(micros)*time.Microsecond, 5*time.Second, "another"
			if m == mount {
				bound, whose = 10*time.Second, "its"
			}
			t.Logf("%s of node %d (leader: %v): a client of %s head stalled for %.1f s", f.name, victim+1, c.at(status.Ranks[0].Leader) == victim, whose, stall.Seconds())
			if *soak && stall > bound {
				t.Errorf("that is over %v", bound)
			}
		}
		g.Quiet(dropCaches + fmt.Sprintf("diff -r %s /mnt/%d/copy%d", tree, (mount+1)%len(c), round))
	}
	c.awaitCalm(t)
	c[1].nasd("check")
}

func inodes(s admin.Status) (total uint64) {
	for _, r := range s.Ranks {
		total += r.Inodes
	}
	return total
}

func TestARollingRestartIsOnlyAPauseToClients(t *testing.T) {
	c, g, tree := newCluster(t), kernel.Boot(t), sourceTree(t)
	c[0].nasd("address", "add", "192.0.2.100/24")
	c[0].addUser()
	before := c.awaitCalm(t)
	matches(t, rig.Run(t, c[0].Run(c[0].command("doctor"))), `ok +smb +address 192.0.2.100`, `ok +ports`)
	g.Quiet("cd /mnt; mkdir nfs smb; mount -t nfs 192.0.2.100:/backup nfs; " + mountCIFS("192.0.2.100/backup", "smb", "hard"))
	g.Start(`cd /mnt; exec 3>nfs/log; n=0; until [ -e nfs/stop ]; do cp -a ` + tree + `/url nfs/copy$n; echo $n >&3; n=$((n + 1)); touch nfs; done
		exec 3>&-; ` + dropCaches + `seq 0 $((n - 1)) | cmp - smb/log; diff -r ` + tree + `/url smb/copy$((n / 2)); echo $n`)
	disktest.Await(t, "the copy is under way", func() bool { return inodes(c[0].status()) > inodes(before)+20 })
	matches(t, rig.Run(t, c[1].command("node", "restart", "--all")), `(?s)node 1 is back.*node 2 is back.*node 3 is back`)
	c[0].nasd("fs", "mkdir", "backup/stop")
	matches(t, g.Wait(), `^\d+\n$`)
	for i, n := range c.awaitCalm(t).Nodes {
		rig.Equal(t, "whether it has restarted", n.Started.After(before.Nodes[i].Started), true)
	}
	c[0].nasd("check")

	rig.Check(t, c[2].End(syscall.SIGTERM))
	out, err := rig.Output(c[0].command("node", "restart", "2"))
	matches(t, fmt.Sprint(out, err), "no node was restarted.*node 3", "exit status 1")
}

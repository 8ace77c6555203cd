package doctor

import (
	"fmt"
	"strings"
	"time"

	"github.com/nasd-project/nasd/ops/admin"
)

// divergenceMemory is how long a replica that was rebuilt is still worth a warning.
const divergenceMemory = 7 * 24 * time.Hour

func (x *examination) upgrade() {
	pending := x.status.Upgrade
	waiting := strings.Join(pending.WaitingFor, "; ")
	const install = "install the new release on every node, run `nasd node restart --all`, and then `nasd upgrade`"
	switch pending.State {
	case admin.UpgradeNone:
		x.add(OK, "upgrade", "cluster", fmt.Sprintf("it has format %d, the newest that its nodes handle", x.status.Format), "")
	case admin.UpgradeReady:
		detail := fmt.Sprintf("an upgrade to format %d is waiting; until then the replicas of the metadata are not compared", pending.Format)
		x.add(Warning, "upgrade", "cluster", detail, "run `nasd upgrade` once you will not go back to the old release")
	case admin.UpgradeBlocked:
		x.add(Warning, "upgrade", "cluster", fmt.Sprintf("an upgrade to format %d is waiting: %s", pending.Format, waiting), install)
	case admin.UpgradeRunning:
		x.add(Warning, "upgrade", "cluster", pending.Summary(), "if that lasts, see the log of that node")
	default: // A node of format 1 says nothing of upgrades.
		x.add(Warning, "upgrade", "this node", "it runs an older release than this command", install)
	}
	if pending.OldGuests > 0 {
		detail := fmt.Sprintf("the upgrade would disconnect the mounts and Go clients that run the old release (%d)", pending.OldGuests)
		x.add(Warning, "upgrade", "guests", detail, "start them again with the new release first")
	}
	for _, n := range x.status.Nodes {
		for _, name := range x.status.Withheld[n.ID] {
			x.add(Failed, "upgrade", nameOf(n), "it does not serve the share "+name+", whose restrictions it cannot enforce",
				fmt.Sprintf("install the newest release there, and run `nasd node restart %d`", n.ID))
		}
	}
}

// replicas warns of those that differed lately. The health has those that wait to be rebuilt.
func (x *examination) replicas() {
	for _, r := range x.status.Ranks {
		for _, d := range r.Divergences {
			if d.State == admin.ReplicaRebuilding || time.Since(d.Found) > divergenceMemory {
				continue
			}
			outcome := "was rebuilt"
			if d.State == admin.ReplicaKept {
				outcome = "is in use all the same, as no other was left"
			}
			detail := fmt.Sprintf("its replica of rank %d differed from the others at %s, and %s", r.ID, d.Found.Format(time.RFC3339), outcome)
			const fix = "run `nasd check`, and test the memory and disks of that rank's nodes; if they are sound, report this as a bug"
			x.add(Warning, "replicas", fmt.Sprint("node ", d.Node), detail, fix)
		}
	}
}

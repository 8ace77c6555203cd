//go:build clients

package clients

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

const upgradeStallBound = 5 * time.Second

// There is one floating address, which moves whenever its head restarts. With more, a head that
// has just started would take one too, and the release does not then wake that address's clients.
const floatingAddress = "192.0.2.100"

func TestUpgradeOfThreeNodesUnderTheKernelsCopy(t *testing.T) {
	upgradeUnderCopy(t, 3, floatingAddress)
}

func TestUpgradeOfOneNodeUnderTheKernelsCopy(t *testing.T) {
	const ownAddress = "192.0.2.11"
	upgradeUnderCopy(t, 1, floatingAddress, ownAddress)
}

// endlessCopy copies $tree through the first mount until $stop exists, and then reads every copy back.
// Meanwhile it keeps writing a file through each mount, and prints when each slow write ended and how
// long it took, in microseconds. It also keeps one file open from start to end.
const endlessCopy = `mkfifo /run/idle; pids=
for mount in /mnt/*; do (
  exec 4<>/run/idle
  until [ -e "$stop" ]; do
    start=${EPOCHREALTIME/.}; printf '%5000s' >$mount/beat${mount##*/}; end=${EPOCHREALTIME/.}
    if (( end - start > 100000 )); then echo $end $((end - start)); fi
    read -t 0.05 -u 4 || true
  done
) & pids="$pids $!"; done
cd /mnt/0; exec 3>log; copies=0
until [ -e "$stop" ]; do copies=$((copies + 1)); cp -a "$tree" copy$copies; echo $copies >&3; done
exec 3>&-
for pid in $pids; do wait $pid; done
` + dropCaches + `seq $copies | cmp - log
for copy in copy*; do diff -r "$tree" $copy; done`

// timedStep is a step of the rollout, and the longest write that ended before the next began.
type timedStep struct {
	name  string
	began time.Time
	stall time.Duration
}

func upgradeUnderCopy(t *testing.T, size int, mounted ...string) {
	cluster := fleet.Start(t, fleet.Machines(t), slices.Repeat([]rig.Program{release.Last(t).Program}, size)...)
	n := cluster.Node(1)
	n.Run("share", "add", "backup", "--no-root-squash", "--allow", "192.0.2.0/24")
	n.Run("address", "add", floatingAddress+"/24")
	n.Await("the address is served", rig.Spread)
	stages := cluster.Rollout(t)

	vm := kernel.Boot(t)
	for i, address := range mounted {
		vm.Quiet(fmt.Sprintf("mkdir /mnt/%[1]d; mount -t nfs %[2]s:/backup /mnt/%[1]d", i, address))
	}
	stop := filepath.Join(t.TempDir(), "stop")
	steps := []timedStep{{name: "before any step"}}
	vm.Start(fmt.Sprintf("tree=%s/http stop=%s\n%s", sourceTree(t), stop, endlessCopy))
	awaitCopying(t, vm, n, len(mounted))
	for _, stage := range stages {
		for _, step := range stage.Steps {
			steps = append(steps, timedStep{name: stage.Name + ", " + step.Name, began: time.Now()})
			step.Take()
			n.Await("the address is served", rig.Spread)
			awaitCopying(t, vm, n, len(mounted))
		}
		cluster.Check()
	}
	rig.Check(t, os.WriteFile(stop, nil, 0o600))
	reportStalls(t, steps, vm.Wait())
	cluster.Check()
}

// awaitCopying waits until the kernel has made some more files, and has written through every mount.
// Otherwise a mount that is still waiting to reconnect would have one stall for two restarts.
func awaitCopying(t *testing.T, vm *kernel.VM, n *fleet.Node, mounts int) {
	t.Helper()
	since := time.Now()
	goal := inodes(n.Status()) + 40
	n.Await("the copy goes on", func(s admin.Status) bool {
		if vm.EndsWithin(100 * time.Millisecond) {
			t.Fatalf("the copy has ended:\n%s", vm.Wait())
		}
		return inodes(s) >= goal && beatsSince(t, n, since) == mounts
	})
}

// beatsSince counts the mounts whose files have been written since a time.
func beatsSince(t *testing.T, n *fleet.Node, since time.Time) (count int) {
	t.Helper()
	type file struct {
		Name     string
		Modified time.Time
	}
	for _, f := range rig.JSON[[]file](t, n.Command("fs", "ls", "backup", "--json")) {
		if strings.HasPrefix(f.Name, "beat") && f.Modified.After(since) {
			count++
		}
	}
	return count
}

func reportStalls(t *testing.T, steps []timedStep, slowWrites string) {
	t.Helper()
	for line := range strings.Lines(slowWrites) {
		var ended, took int64
		if _, err := fmt.Sscan(line, &ended, &took); err != nil {
			t.Fatalf("the copy printed %q", line)
		}
		during := len(steps) - 1
		for steps[during].began.After(time.UnixMicro(ended)) {
			during--
		}
		steps[during].stall = max(steps[during].stall, time.Duration(took)*time.Microsecond)
	}
	for _, step := range steps {
		t.Logf("%s: the longest stall was %.1f s", step.name, step.stall.Seconds())
		if *soak && step.stall > upgradeStallBound {
			t.Errorf("that is over %v", upgradeStallBound)
		}
	}
}

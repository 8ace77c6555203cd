//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestPromtoolAcceptsTheMetricsTheAlertsAndTheGraphs(t *testing.T) {
	kernel.Need(t, "promtool")
	serve(t, t.TempDir()).nasd("doctor")
	response, err := http.Get("http://127.0.0.1:7480/metrics")
	rig.Check(t, err)
	defer response.Body.Close()
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = response.Body
	rig.Run(t, lint)

	var grafana struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	rig.Check(t, json.Unmarshal([]byte(host(t, "cat ../../ops/deploy/grafana.json")), &grafana))
	graphs, rules := filepath.Join(t.TempDir(), "graphs.yml"), "groups:\n- name: graphs\n  rules:\n"
	for i, panel := range grafana.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: graph_%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	rig.Check(t, os.WriteFile(graphs, []byte(rules), 0o600))
	matches(t, host(t, "cd ../../ops/deploy; promtool check rules alerts.yml "+graphs+"; promtool test rules alerts_test.yml"), `SUCCESS: 13 rules`, `SUCCESS: 2\d rules`)
}

// installed installs a package over copies of the system's directories, and runs the unit's command with its user and capabilities.
const installed = `for dir in etc usr var; do
		mkdir -p $1/$dir/{upper,work}; mount -t overlay overlay -o lowerdir=/$dir,upperdir=$1/$dir/upper,workdir=$1/$dir/work /$dir
	done
	rm -rf /var/lib/nasd /etc/nasd; dpkg -i --force-confmiss $1/nasd_*.deb; unit=/lib/systemd/system/nasd.service; systemd-analyze verify $unit
	printf 'listen: 192.0.2.1\nallow: [192.0.2.0/24]\n' >>/etc/nasd/nasd.yaml
	install -d -o nasd -m 700 /var/lib/nasd
	caps=$(sed -n 's/^AmbientCapabilities=//p' $unit | tr 'A-Z ' 'a-z,' | sed 's/cap_/+/g')
	exec setpriv --reuid nasd --regid nasd --clear-groups --inh-caps $caps --ambient-caps $caps --no-new-privs $(sed -n 's/^ExecStart=//p' $unit)`

func TestThePackageServesAMountWithoutRoot(t *testing.T) {
	kernel.Need(t, "dpkg-deb", "systemd-analyze")
	dist := t.TempDir()
	rig.Check(t, syscall.Mount("tmpfs", dist, "tmpfs", 0, ""))
	t.Cleanup(func() { _ = syscall.Unmount(dist, syscall.MNT_DETACH) })
	host(t, fmt.Sprintf("cd ../..; cp %s %s/nasd-linux-%s; ops/deploy/deb/build %[2]s %[3]s v0.0.1 %[1]s", rig.Command(t).Path, dist, runtime.GOARCH))
	p := rig.Up(t, exec.Command("unshare", "--mount", "bash", "-ec", installed, "install", dist))
	inside := fmt.Sprintf("nsenter --mount --target %d /usr/bin/nasd ", p.ID())
	matches(t, host(t, inside+"address add 192.0.2.100/24; "+inside+"doctor"), "ok +ports", "ok +smb +address")
	matches(t, kernel.Boot(t).Run(p.MountCommand()+"; echo hello >/mnt/data/f; "+dropCaches+"cat /mnt/data/f"), "^hello")
	rig.Check(t, p.End(syscall.SIGTERM))
}

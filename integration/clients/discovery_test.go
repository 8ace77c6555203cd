//go:build clients

package clients

import (
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestAJoiningNodeFindsAClusterThatHasMoved(t *testing.T) {
	for family, addresses := range map[string][3]string{"IPv4": {"192.0.2.31", "192.0.2.32", "192.0.2.33"}, "IPv6": {"2001:db8::31", "2001:db8::32", "2001:db8::33"}} {
		t.Run(family, func(t *testing.T) {
			machines := []*kernel.Machine{kernel.NewMachine(t, 31), kernel.NewMachine(t, 32), kernel.NewMachine(t, 33)}
			node := func(on int, dir string, args ...string) *server {
				return &server{t: t, dir: dir, args: append([]string{"up", "--listen", addresses[on]}, args...), wrap: machines[on].Run}
			}
			first := node(0, t.TempDir())
			first.start()
			token := strings.TrimSpace(rig.Run(t, first.command("token")))
			rig.Check(t, first.End(syscall.SIGTERM))
			node(0, t.TempDir()).start() // Another cluster has the old address now.
			node(1, first.dir).start()

			joiner := node(2, t.TempDir(), "--join", token)
			out, _ := rig.Output(joiner.wrap(joiner.command(append(joiner.args, "--discovery=false")...)))
			matches(t, out, "cannot join through any of the token's addresses")
			joiner.start()
			rig.Equal(t, "the nodes", len(first.status().Nodes), 2)
		})
	}
}

// browse runs Avahi, which GNOME's and KDE's file browsers ask, and prints what it finds.
const browse = `mount -t tmpfs tmpfs /run; mkdir /run/dbus; dbus-daemon --system --fork; avahi-daemon --daemonize --no-chroot --no-rlimits
	for try in $(seq 20); do avahi-browse --all --resolve --terminate --parsable --no-db-lookup >/run/found; grep -q '^=.*_adisk' /run/found && break; done
	cat /run/found`

func TestSharesAppearInAFileBrowserOnTheListenInterfaceOnly(t *testing.T) {
	kernel.Need(t, "avahi-browse", "avahi-daemon", "dbus-daemon")
	m, desktop := kernel.NewMachine(t, 31), kernel.NewMachine(t, 32)
	rig.Run(t, m.Run(exec.Command("sh", "-ec", "ip link add other type veth peer name end; ip link set other up; ip link set end up; ip addr add 198.51.100.1/24 dev other")))
	hidden := &server{t: t, dir: t.TempDir(), args: []string{"up", "--listen", "198.51.100.1", "--allow", "0.0.0.0/0"}, wrap: m.Run}
	s := &server{t: t, dir: t.TempDir(), args: []string{"up", "--listen", m.Address.String()}, wrap: m.Run}
	hidden.start()
	s.start()
	s.nasd("share", "add", "mac", "--allow", "192.0.2.0/24", "--time-machine")

	found := rig.Run(t, desktop.Run(exec.Command("unshare", "--mount-proc", "--pid", "--kill-child", "bash", "-ec", browse)))
	matches(t, found, `_smb._tcp;local;nasd-1-\w+.local;192.0.2.31;445`, `_nfs._tcp;.*;192.0.2.31;2049;"path=/mac"`, "adVN=mac")
	if strings.Contains(found, "198.51.100") || strings.Contains(found, "/data") {
		t.Errorf("it found what is not for its network:\n%s", found)
	}
}

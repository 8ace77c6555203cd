//go:build clients

package clients

import (
	"bufio"
	"cmp"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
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

// watchServices keeps Avahi running. For each line of input it prints the services that it then resolves, and an empty line.
const watchServices = `mount -t tmpfs tmpfs /run; mkdir /run/dbus; dbus-daemon --system --fork; avahi-daemon --daemonize --no-chroot --no-rlimits
	while read; do avahi-browse --all --resolve --terminate --parsable --no-db-lookup 2>&1 | grep '^=;[^;]*;IPv4;' | grep -v _nasd | cut -d';' -f4,5,8 | sort -u; echo; done`

func TestAClusterHasOneNameThatOutlivesItsNodes(t *testing.T) {
	kernel.Need(t, "avahi-browse", "avahi-daemon", "dbus-daemon")
	c := newCluster(t)
	c[0].nasd("share", "set", "backup", "--time-machine")
	avahi := kernel.NewMachine(t, 32).Run(exec.Command("unshare", "--mount-proc", "--pid", "--kill-child", "bash", "-c", watchServices))
	ask, err := avahi.StdinPipe()
	rig.Check(t, err)
	output, err := avahi.StdoutPipe()
	rig.Check(t, cmp.Or(err, avahi.Start()))
	t.Cleanup(func() { _, _ = ask.Close(), avahi.Wait() })
	lines := bufio.NewScanner(output)
	var name string
	leadsTo := func(address string) {
		t.Helper()
		var found string
		defer func() { t.Logf("Avahi found:\n%s", found) }()
		disktest.Await(t, "the cluster's one name leads to "+address, func() bool {
			fmt.Fprintln(ask)
			found = ""
			for lines.Scan() && lines.Text() != "" {
				found += lines.Text() + "\n"
			}
			name = cmp.Or(name, regexp.MustCompile(`nasd-[0-9a-f]{6}`).FindString(found))
			return found == fmt.Sprintf("backup\\032on\\032%[1]s;_nfs._tcp;%[2]s\n%[1]s;_adisk._tcp;%[2]s\n%[1]s;_device-info._tcp;%[2]s\n%[1]s;_smb._tcp;%[2]s\n", name, address)
		})
	}
	leadsTo("192.0.2.11")
	_ = c[0].End(syscall.SIGKILL)
	leadsTo("192.0.2.12")
	c[1].nasd("address", "add", "192.0.2.100/24")
	leadsTo("192.0.2.100")
}

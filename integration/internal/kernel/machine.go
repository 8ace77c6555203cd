package kernel

import (
	"fmt"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// Machine is a network namespace with one interface on the private network.
type Machine struct {
	Address netip.Addr
	name    string
	t       testing.TB
}

// machineSetup takes a name, an IPv4 address and the last number of an IPv6 address.
const machineSetup = `
ip netns add %[1]s
ip link add %[1]s type veth peer name eth0 netns %[1]s
ip link set %[1]s master lan up
ip -n %[1]s link set lo up
ip -n %[1]s link set eth0 up
ip -n %[1]s addr add %[2]v/24 dev eth0
ip -n %[1]s addr add 2001:db8::%[3]d/64 dev eth0 nodad
`

// NewMachine adds a machine for the length of the test. Its addresses end in host.
func NewMachine(t testing.TB, host byte) *Machine {
	t.Helper()
	m := &Machine{Address: netip.AddrFrom4([4]byte{192, 0, 2, host}), name: fmt.Sprint("m", host), t: t}
	shell(t, machineSetup, m.name, m.Address, host)
	t.Cleanup(func() { shell(t, "ip link del %[1]s; ip netns del %[1]s", m.name) })
	return m
}

func shell(t testing.TB, format string, args ...any) string {
	t.Helper()
	return rig.Run(t, exec.Command("sh", "-ec", fmt.Sprintf(format, args...)))
}

// Run changes a command to run on the machine, as the same process.
func (m *Machine) Run(cmd *exec.Cmd) *exec.Cmd {
	m.t.Helper()
	ip, err := exec.LookPath("ip")
	rig.Check(m.t, err)
	cmd.Path = ip
	cmd.Args = append([]string{"ip", "netns", "exec", m.name}, cmd.Args...)
	return cmd
}

// Addresses returns the output of `ip addr`.
func (m *Machine) Addresses() string { return shell(m.t, "ip -n %s -brief addr", m.name) }

// Plug connects the machine to the network, or silently drops all its packets.
func (m *Machine) Plug(in bool) {
	m.t.Helper()
	bridge := "nomaster"
	if in {
		bridge = "master lan"
	}
	shell(m.t, "ip link set %s %s", m.name, bridge)
}

// Part silently drops the packets between two machines, or ends that. Clients still reach both.
func (m *Machine) Part(other *Machine, parted bool) {
	m.t.Helper()
	change := "ip -n %s neigh del %v dev eth0"
	if parted {
		change = "ip -n %s neigh replace %v dev eth0 lladdr 02:00:00:00:de:ad nud permanent"
	}
	shell(m.t, change, m.name, other.Address)
	shell(m.t, change, other.name, m.Address)
}

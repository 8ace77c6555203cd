package fleet

import (
	"fmt"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// WebPort is that of every node on Loopback. Its other ports are those of package rig.
const WebPort = 27480

// Network gives a host to each node. They count from 1.
type Network func(number int) Host

// Host is where a node runs.
type Host struct {
	Address netip.Addr

	flags []string        // of `nasd up`
	place func(*exec.Cmd) // moves a command onto the host
}

// Loopback needs no privileges. Its addresses come from a rig.Subnet.
func Loopback(subnet func(host int) netip.Addr) Network {
	flags := []string{
		fmt.Sprint("--nfs-port=", rig.NFSPort),
		fmt.Sprint("--smb-port=", rig.SMBPort),
		fmt.Sprint("--cluster-port=", rig.ClusterPort),
		fmt.Sprint("--web-port=", WebPort),
		"--portmap-port=0",
	}
	return func(number int) Host {
		return Host{Address: subnet(number), flags: flags, place: func(*exec.Cmd) {}}
	}
}

// Machines gives each node a machine on package kernel's network, and the standard ports.
func Machines(t testing.TB) Network {
	return func(number int) Host {
		machine := kernel.NewMachine(t, byte(10+number))
		return Host{Address: machine.Address, place: func(cmd *exec.Cmd) { machine.Run(cmd) }}
	}
}

package main

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/nasd/node"
)

// printWelcome prints commands to paste.
func printWelcome(out io.Writer, n *node.Node, c node.Config) {
	fmt.Fprintf(out, "nasd %s keeps its data in %s\n\n", c.Version, c.DataDir)
	if n.Password != "" {
		fmt.Fprintf(out, "# The SMB user %s has the password %s\n# It is shown only now; `nasd user passwd %[1]s` sets another.\n\n", node.FirstUser, n.Password)
	}
	if !n.IsHead() {
		return
	}
	host, user := c.Listen, "USER"
	if host.IsUnspecified() {
		host = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	if users := n.Users(); len(users) > 0 {
		user = users[max(slices.IndexFunc(users, func(u account.User) bool { return u.Name == node.FirstUser }), 0)].Name
	}
	linuxPort, windowsPort := "", ""
	if port := n.SMBPort(); port != smb.StandardPort {
		linuxPort, windowsPort = fmt.Sprint(",port=", port), fmt.Sprint(" /tcpport:", port)
	}
	nfsHost, windowsHost := host.String(), host.String()
	if host.Is6() {
		nfsHost, windowsHost = fmt.Sprintf("'[%v]'", host), strings.NewReplacer(":", "-", "%", "s").Replace(windowsHost)+".ipv6-literal.net"
	}
	for _, s := range n.Shares() {
		fmt.Fprintf(out, "# %s is open to %s\n", s.Name, describeClients(s.Allow))
		fmt.Fprintf(out, "sudo mkdir -p /mnt/%[1]s && sudo mount -t nfs %[2]s%[3]s:/%[1]s /mnt/%[1]s\n", s.Name, nfsOptions(n, host), nfsHost)
		fmt.Fprintf(out, "sudo mkdir -p /mnt/%[1]s && sudo mount -t cifs -o user=%[2]s%[3]s //%[4]v/%[1]s /mnt/%[1]s\n", s.Name, user, linuxPort, host)
		fmt.Fprintf(out, "net use * \\\\%s\\%s /user:%s%s\n\n", windowsHost, s.Name, user, windowsPort)
	}
}

// nfsOptions keeps locks within a client that cannot reach the lock manager. A client
// on this machine cannot: its own lock manager needs the same entries in the portmapper.
func nfsOptions(n *node.Node, host netip.Addr) string {
	switch port, discoverable := n.NFSPort(); {
	case !discoverable:
		return fmt.Sprintf("-o vers=3,tcp,port=%d,mountport=%[1]d%s ", port, choose(host.IsLoopback() || !n.NFSLocks(), ",nolock", ""))
	case host.IsLoopback() || !n.NFSLocks():
		return "-o nolock "
	}
	return ""
}

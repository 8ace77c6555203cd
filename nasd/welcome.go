package main

import (
	"fmt"
	"io"
	"net/netip"

	"github.com/coreos/go-systemd/v22/journal"

	"github.com/nasd-project/nasd/nasd/node"
)

// printWelcome prints commands to paste.
func printWelcome(out io.Writer, n *node.Node, c node.Config) {
	fmt.Fprintf(out, "nasd %s keeps its data in %s\n\n", c.Version, c.DataDir)
	logged, _ := journal.StdoutIsJournalStream()
	switch {
	case n.Password == "":
	case logged: // A password must not be left in the journal.
		fmt.Fprintf(out, "# Give the SMB user %s a password with `nasd user passwd %[1]s`.\n\n", node.FirstUser)
	default:
		fmt.Fprintf(out, "# The SMB user %s has the password %s\n", node.FirstUser, n.Password)
		fmt.Fprintf(out, "# It is shown only now; `nasd user passwd %s` sets another.\n\n", node.FirstUser)
	}
	host := n.Host()
	ports := n.Ports()
	web := netip.AddrPortFrom(host, ports.Web)
	if host.IsLoopback() {
		fmt.Fprintf(out, "# The dashboard is at http://%v/\n\n", web)
	} else {
		fmt.Fprintf(out, "# The dashboard is at https://%v/\n# Its certificate's SHA-256 is %s\n\n", web, n.Fingerprint())
	}
	if !n.IsHead() {
		return
	}
	for _, s := range n.Shares() {
		commands := ports.Commands(host, s, n.Accounts())
		fmt.Fprintf(out, "# %s is open to %s\n", s.Name, describeClients(s.Allow))
		fmt.Fprintf(out, "%s\n%s\n%s\n\n", commands.NFS, commands.CIFS, commands.Windows)
	}
}

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) clientsCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.Connection, error) { return c.node().Clients(ctx) }
	return listing("clients", "List the clients of every head", fetch, printClients)
}

func printClients(w io.Writer, clients []admin.Connection) {
	fmt.Fprint(w, "CLIENT\tHEAD\tPROTOCOL\tUSER\tSECURITY\tOPENS\tSHARES\n")
	for _, c := range clients {
		security := choose(c.Encrypted, "encrypted", choose(c.Signed, "signed", "none"))
		fmt.Fprintf(w, "%v\t%v\t%s\t%s\t%s\t%d\t%s\n",
			c.Client, c.Head, c.Protocol, cmp.Or(c.User, "-"), security, c.Opens, cmp.Or(strings.Join(c.Shares, ","), "-"))
	}
}

func (c cli) locksCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.Holding, error) { return c.node().Locks(ctx) }
	cmd := listing("locks", "List who has what open or locked", fetch, printLocks)
	end := changeCommand("close ID", "End an open or an NFS client's locks on a file, or with an address all that it has", "close", "closed",
		func(ctx context.Context, args []string) error { return c.node().CloseLocks(ctx, args[0]) })
	const question = "Take it from its client, which loses the writes that it has cached?"
	cmd.AddCommand(asking(question, "its client loses the writes that it has cached", end))
	return cmd
}

func printLocks(w io.Writer, holdings []admin.Holding) {
	fmt.Fprint(w, "ID\tCLIENT\tOWNER\tUSES\tDENIES\tCACHES\tSTATE\tLOCKS\tPATH\n")
	for _, h := range holdings {
		fmt.Fprintf(w, "%s\t%v\t%s\t", h.ID, h.Client, printable(h.Owner))
		fmt.Fprintf(w, "%s\t%s\t%s\t", cmp.Or(h.Uses, "-"), cmp.Or(h.Denies, "-"), cmp.Or(h.Caches, "-"))
		fmt.Fprintf(w, "%s\t%s\t%s\n", h.State, describeLocks(h.Locks), printable(h.Path))
	}
}

// describeLocks lists the first few, each like w0+512.
func describeLocks(locks []admin.HeldLock) string {
	var shown []string
	for _, l := range locks[:min(len(locks), 3)] {
		length := choose(l.Length > math.MaxInt64/2, "all", fmt.Sprint(l.Length))
		shown = append(shown, fmt.Sprintf("%s%d+%s", choose(l.Exclusive, "w", "r"), l.Offset, length))
	}
	if more := len(locks) - len(shown); more > 0 {
		shown = append(shown, fmt.Sprint(more, " more"))
	}
	return cmp.Or(strings.Join(shown, ","), "-")
}

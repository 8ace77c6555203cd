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
		fmt.Fprintf(w, "%v\t%v\t%s\t%s\t%s\t%d\t%s\n", c.Client, c.Head, c.Protocol, cmp.Or(c.User, "-"),
			choose(c.Encrypted, "encrypted", choose(c.Signed, "signed", "none")), c.Opens, cmp.Or(strings.Join(c.Shares, ","), "-"))
	}
}

func (c cli) locksCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.Holding, error) { return c.node().Locks(ctx) }
	cmd := listing("locks", "List who has what open or locked", fetch, printLocks)
	end := deed("close ID", "End an open or an NFS client's locks on a file, or with an address all that it has", "close", "closed",
		func(ctx context.Context, args []string) error { return c.node().CloseLocks(ctx, args[0]) })
	cmd.AddCommand(asking("Take it from its client, which loses the writes that it has cached?", "its client loses the writes that it has cached", end))
	return cmd
}

func printLocks(w io.Writer, holdings []admin.Holding) {
	fmt.Fprint(w, "ID\tCLIENT\tOWNER\tUSES\tDENIES\tCACHES\tSTATE\tLOCKS\tPATH\n")
	for _, h := range holdings {
		var locks []string
		for _, l := range h.Locks[:min(len(h.Locks), 3)] {
			locks = append(locks, choose(l.Exclusive, "w", "r")+fmt.Sprint(l.Offset, "+")+choose(l.Length > math.MaxInt64/2, "all", fmt.Sprint(l.Length)))
		}
		if more := len(h.Locks) - len(locks); more > 0 {
			locks = append(locks, fmt.Sprint(more, " more"))
		}
		fmt.Fprintf(w, "%s\t%v\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", h.ID, h.Client, printable(h.Owner), cmp.Or(h.Uses, "-"), cmp.Or(h.Denies, "-"), cmp.Or(h.Caches, "-"),
			h.State, cmp.Or(strings.Join(locks, ","), "-"), printable(h.Path))
	}
}

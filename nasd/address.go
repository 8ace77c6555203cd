package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) addressCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]admin.AddressStatus, error) {
		status, err := c.node().Status(ctx)
		return status.Addresses, err
	}
	return group("address", "Add, list and remove the floating addresses of the heads",
		&cobra.Command{
			Use:   "add IP/PREFIX",
			Short: "Add an address that is always on a live head",
			Args:  operands(1),
			RunE:  c.addAddress,
		},
		listing("list", "List the addresses and their heads", fetch, printAddresses),
		&cobra.Command{
			Use:   "remove IP",
			Short: "Stop serving on an address",
			Args:  operands(1),
			RunE:  c.removeAddress,
		})
}

func (c cli) addAddress(cmd *cobra.Command, args []string) error {
	prefix, err := netip.ParsePrefix(strings.TrimSpace(args[0]))
	if err != nil {
		return fmt.Errorf("%q is not an address with its prefix; write it like 192.168.1.50/24", args[0])
	}
	status, err := c.node().AddAddress(cmd.Context(), prefix)
	switch {
	case err != nil:
		return fmt.Errorf("cannot add %v: %w", prefix, err)
	case !status.Holder.IsValid():
		return fmt.Errorf("added %v, but no head serves it yet: %s", prefix, cmp.Or(status.Trouble, "see `nasd status`"))
	default:
		fmt.Fprintf(cmd.OutOrStdout(), "%v is on the head at %v\n", prefix, status.Holder)
		return nil
	}
}

func (c cli) removeAddress(cmd *cobra.Command, args []string) error {
	text, _, _ := strings.Cut(strings.TrimSpace(args[0]), "/")
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return fmt.Errorf("%q is not an IP address", args[0])
	}
	if err := c.node().RemoveAddress(cmd.Context(), addr); err != nil {
		return fmt.Errorf("cannot remove %v: %w", addr, err)
	}
	fmt.Fprintf(cmd.OutOrStdout(), "removed %v\n", addr)
	return nil
}

func printAddresses(w io.Writer, addresses []admin.AddressStatus) {
	fmt.Fprint(w, "ADDRESS\tHEAD\n")
	for _, a := range addresses {
		fmt.Fprintf(w, "%v\t%s\n", a.Address, choose(a.Holder.IsValid(), a.Holder.String(), "none"))
	}
}

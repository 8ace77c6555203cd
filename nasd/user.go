package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/nasd/internal/config"
	"github.com/nasd-project/nasd/ops/admin"
)

func (c cli) userCommand() *cobra.Command {
	fetch := func(ctx context.Context) ([]account.User, error) { return c.node().Users(ctx) }
	return group("user", "Add, list, change and remove the users of SMB",
		c.userAddCommand(), listing("list", "List the users", fetch, printUsers), c.passwdCommand(),
		c.userSetCommand(),
		deed("remove NAME", "Remove a user, and end its sessions on every head", "remove user", "removed", func(ctx context.Context, args []string) error {
			return c.node().RemoveUser(ctx, args[0])
		}))
}

const adminUsage = "let it log in to the dashboard and the admin API, which gives it the whole cluster"

func (c cli) userSetCommand() *cobra.Command {
	var admin bool
	var cmd *cobra.Command
	cmd = deed("set NAME --admin[=false]", "Make a user an administrator, or undo that", "change user", "changed", func(ctx context.Context, args []string) error {
		if !cmd.Flags().Changed("admin") {
			return errors.New("give --admin or --admin=false")
		}
		return c.node().SetAdmin(ctx, args[0], admin)
	})
	cmd.Flags().BoolVar(&admin, "admin", false, adminUsage)
	return cmd
}

// deed returns a command that does one thing to its first operand, and says so.
func deed(use, short, verb, done string, do func(ctx context.Context, args []string) error) *cobra.Command {
	count := strings.Count(strings.SplitN(use, " --", 2)[0], " ")
	return &cobra.Command{Use: use, Short: short, Args: operands(count), RunE: func(cmd *cobra.Command, args []string) error {
		if err := do(cmd.Context(), args); err != nil {
			return fmt.Errorf("cannot %s %q: %w", verb, args[0], err)
		}
		fmt.Fprintln(cmd.OutOrStdout(), done, printable(args[len(args)-1]))
		return nil
	}}
}

func (c cli) userAddCommand() *cobra.Command {
	var user account.User
	var cmd *cobra.Command
	cmd = deed("add NAME --uid N", "Add a user", "add user", "added", func(ctx context.Context, args []string) error {
		user.Name = args[0]
		if !cmd.Flags().Changed("uid") {
			return errors.New("give --uid, the number that its files have over NFS")
		} else if !cmd.Flags().Changed("gid") {
			user.GID = user.UID
		}
		password, err := readPassword(cmd)
		if err != nil {
			return err
		}
		return c.node().AddUser(ctx, user, password)
	})
	cmd.Flags().Uint32Var(&user.UID, "uid", 0, "the user's number; 0 is root, who may do everything")
	cmd.Flags().Uint32Var(&user.GID, "gid", 0, "the number of the group that its files get (default the uid)")
	cmd.Flags().Var(config.Names(&user.Groups), "groups", "its further groups")
	cmd.Flags().BoolVar(&user.Admin, "admin", false, adminUsage)
	return withPassword(cmd)
}

func (c cli) passwdCommand() *cobra.Command {
	var cmd *cobra.Command
	cmd = deed("passwd NAME", "Set a user's password", "set the password of", "set the password of", func(ctx context.Context, args []string) error {
		password, err := readPassword(cmd)
		if err != nil {
			return err
		}
		return c.node().SetPassword(ctx, args[0], password)
	})
	return withPassword(cmd)
}

func printUsers(w io.Writer, users []account.User) {
	fmt.Fprint(w, "NAME\tUID\tGID\tADMIN\tGROUPS\n")
	for _, u := range users {
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\t%s\n", u.Name, u.UID, u.GID, choose(u.Admin, "yes", "no"), cmp.Or(strings.Join(u.Groups, ","), "-"))
	}
}

func (c cli) groupCommand() *cobra.Command {
	var gid uint32
	var add *cobra.Command
	add = deed("add NAME --gid N", "Add a group", "add group", "added", func(ctx context.Context, args []string) error {
		if !add.Flags().Changed("gid") {
			return errors.New("give --gid, the number that it has over NFS")
		}
		return c.node().AddGroup(ctx, account.Group{Name: args[0], GID: gid})
	})
	add.Flags().Uint32Var(&gid, "gid", 0, "the group's number")
	member := func(member bool) func(context.Context, []string) error {
		return func(ctx context.Context, args []string) error {
			return c.node().SetMember(ctx, args[0], args[1], member)
		}
	}
	fetch := func(ctx context.Context) ([]admin.GroupStatus, error) { return c.node().Groups(ctx) }
	return group("group", "Add, list and remove groups, and change their members",
		add, listing("list", "List the groups", fetch, printGroups),
		deed("remove NAME", "Remove a group", "remove group", "removed", func(ctx context.Context, args []string) error { return c.node().RemoveGroup(ctx, args[0]) }),
		deed("add-member GROUP USER", "Put a user in a group", "add to group", "added", member(true)),
		deed("remove-member GROUP USER", "Take a user out of a group", "remove from group", "removed", member(false)))
}

func printGroups(w io.Writer, groups []admin.GroupStatus) {
	fmt.Fprint(w, "NAME\tGID\tMEMBERS\n")
	for _, g := range groups {
		fmt.Fprintf(w, "%s\t%d\t%s\n", g.Name, g.GID, cmp.Or(strings.Join(g.Members, ","), "-"))
	}
}

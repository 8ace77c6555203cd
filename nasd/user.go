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
	remove := func(ctx context.Context, args []string) error { return c.node().RemoveUser(ctx, args[0]) }
	return group("user", "Add, list, change and remove the users of SMB",
		c.userAddCommand(),
		listing("list", "List the users", fetch, printUsers),
		c.passwdCommand(),
		c.userSetCommand(),
		changeCommand("remove NAME", "Remove a user, and end its sessions on every head", "remove user", "removed", remove),
	)
}

const adminUsage = "let it log in to the dashboard and the admin API, which gives it the whole cluster"

func addRoleFlag(cmd *cobra.Command, into *account.WindowsRole) {
	const usage = "administrator, backup-operator or none; either role can read and replace every file of the shares that it may use"
	cmd.Flags().Var(config.Choice(into, account.Administrator, account.BackupOperator, account.NoRole), "windows-role", usage)
}

func (c cli) userSetCommand() *cobra.Command {
	var admin bool
	var role account.WindowsRole
	var cmd *cobra.Command
	run := func(ctx context.Context, args []string) error {
		setsAdmin := cmd.Flags().Changed("admin")
		if role == "" && !setsAdmin {
			return errors.New("give --admin, --admin=false or --windows-role")
		}
		if role != "" {
			err := c.node().SetWindowsRole(ctx, args[0], role)
			if err != nil || !setsAdmin {
				return err
			}
		}
		return c.node().SetAdmin(ctx, args[0], admin)
	}
	cmd = changeCommand("set NAME", "Set whether a user administers the cluster, or its Windows role", "change user", "changed", run)
	cmd.Flags().BoolVar(&admin, "admin", false, adminUsage)
	addRoleFlag(cmd, &role)
	return cmd
}

func (c cli) userAddCommand() *cobra.Command {
	var user account.User
	var cmd *cobra.Command
	run := func(ctx context.Context, args []string) error {
		user.Name = args[0]
		if !cmd.Flags().Changed("uid") {
			return errors.New("give --uid, the number that its files have over NFS")
		}
		if !cmd.Flags().Changed("gid") {
			user.GID = user.UID
		}
		password, err := readPassword(cmd)
		if err != nil {
			return err
		}
		return c.node().AddUser(ctx, user, password)
	}
	cmd = changeCommand("add NAME --uid N", "Add a user", "add user", "added", run)
	cmd.Flags().Uint32Var(&user.UID, "uid", 0, "the user's number; 0 is root, who may do everything")
	cmd.Flags().Uint32Var(&user.GID, "gid", 0, "the number of the group that its files get (default the uid)")
	cmd.Flags().Var(config.Names(&user.Groups), "groups", "its further groups")
	cmd.Flags().BoolVar(&user.Admin, "admin", false, adminUsage)
	addRoleFlag(cmd, &user.WindowsRole)
	return withPassword(cmd)
}

func (c cli) passwdCommand() *cobra.Command {
	var cmd *cobra.Command
	run := func(ctx context.Context, args []string) error {
		password, err := readPassword(cmd)
		if err != nil {
			return err
		}
		return c.node().SetPassword(ctx, args[0], password)
	}
	cmd = changeCommand("passwd NAME", "Set a user's password", "set the password of", "set the password of", run)
	return withPassword(cmd)
}

func printUsers(w io.Writer, users []account.User) {
	fmt.Fprint(w, "NAME\tUID\tGID\tADMIN\tGROUPS\tWINDOWS ROLE\n")
	for _, u := range users {
		groups := cmp.Or(strings.Join(u.Groups, ","), "-")
		fmt.Fprintf(w, "%s\t%d\t%d\t%s\t%s\t%s\n", u.Name, u.UID, u.GID, choose(u.Admin, "yes", "no"), groups, cmp.Or(u.WindowsRole, "-"))
	}
}

func (c cli) groupCommand() *cobra.Command {
	var gid uint32
	var add *cobra.Command
	run := func(ctx context.Context, args []string) error {
		if !add.Flags().Changed("gid") {
			return errors.New("give --gid, the number that it has over NFS")
		}
		return c.node().AddGroup(ctx, account.Group{Name: args[0], GID: gid})
	}
	add = changeCommand("add NAME --gid N", "Add a group", "add group", "added", run)
	add.Flags().Uint32Var(&gid, "gid", 0, "the group's number")
	member := func(member bool) func(context.Context, []string) error {
		return func(ctx context.Context, args []string) error {
			return c.node().SetMember(ctx, args[0], args[1], member)
		}
	}
	fetch := func(ctx context.Context) ([]admin.GroupStatus, error) { return c.node().Groups(ctx) }
	remove := func(ctx context.Context, args []string) error { return c.node().RemoveGroup(ctx, args[0]) }
	return group("group", "Add, list and remove groups, and change their members",
		add,
		listing("list", "List the groups", fetch, printGroups),
		changeCommand("remove NAME", "Remove a group", "remove group", "removed", remove),
		changeCommand("add-member GROUP USER", "Put a user in a group", "add to group", "added", member(true)),
		changeCommand("remove-member GROUP USER", "Take a user out of a group", "remove from group", "removed", member(false)))
}

func printGroups(w io.Writer, groups []admin.GroupStatus) {
	fmt.Fprint(w, "NAME\tGID\tMEMBERS\n")
	for _, g := range groups {
		fmt.Fprintf(w, "%s\t%d\t%s\n", g.Name, g.GID, cmp.Or(strings.Join(g.Members, ","), "-"))
	}
}

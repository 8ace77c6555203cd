package admin

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/wire"
)

// GroupStatus is an entry of `nasd group list --json`.
type GroupStatus struct {
	account.Group
	Members []string `json:"members"`
}

type accountRequest struct {
	User     account.User  `json:"user"`
	Group    account.Group `json:"group"`
	Password string        `json:"password"`
	Member   bool          `json:"member"`
}

var (
	listUsers   = endpoint[none, []account.User]{"/v1/users/list", requestTimeout}
	addUser     = endpoint[accountRequest, none]{"/v1/users/add", requestTimeout}
	setPassword = endpoint[accountRequest, none]{"/v1/users/passwd", requestTimeout}
	setAdmin    = endpoint[accountRequest, none]{"/v1/users/admin", requestTimeout}
	setRole     = endpoint[accountRequest, none]{"/v1/users/windows-role", requestTimeout}
	removeUser  = endpoint[accountRequest, none]{"/v1/users/remove", requestTimeout}
	listGroups  = endpoint[none, []GroupStatus]{"/v1/groups/list", requestTimeout}
	addGroup    = endpoint[accountRequest, none]{"/v1/groups/add", requestTimeout}
	removeGroup = endpoint[accountRequest, none]{"/v1/groups/remove", requestTimeout}
	setMember   = endpoint[accountRequest, none]{"/v1/groups/member", requestTimeout}
)

func (s *Service) users(context.Context) []account.User { return s.Cluster.State().Accounts.Users() }

func (s *Service) addUser(ctx context.Context, q accountRequest) error {
	return s.AddUser(ctx, q.User, q.Password)
}

// AddUser adds a user, who can log in on every head when it returns.
func (s *Service) AddUser(ctx context.Context, user account.User, password string) error {
	accounts := &s.Cluster.State().Accounts
	hash, err := account.HashPassword(password)
	err = cmp.Or(account.CheckName(user.Name), checkID(user.UID), checkID(user.GID), err)
	if err != nil {
		return err
	}
	user.WindowsRole, err = s.vetRole(user.WindowsRole)
	if err != nil {
		return err
	}
	user.Groups = append([]string{}, user.Groups...)
	if len(accounts.GIDs(&user)) < len(user.Groups) {
		return coordination.ErrNoGroup
	}
	if len(accounts.Logins) >= account.MaxUsers {
		return fmt.Errorf("a cluster takes at most %d users", account.MaxUsers)
	}
	return s.spread(ctx, s.Cluster.AddUser(ctx, account.Login{User: user, Hash: hash}))
}

func checkID(number uint32) error {
	if number == math.MaxUint32 {
		return fmt.Errorf("%d stands for no owner; choose another number", number)
	}
	return nil
}

func (s *Service) setPassword(ctx context.Context, q accountRequest) error {
	return s.SetPassword(ctx, q.User.Name, q.Password)
}

// SetPassword changes a password. The user's sessions on the web port end, even if it is the same one. Those of SMB go on.
func (s *Service) SetPassword(ctx context.Context, name, password string) error {
	hash, err := account.HashPassword(password)
	if err != nil {
		return err
	}
	return s.spread(ctx, s.Cluster.EditUser(ctx, name, func(l *account.Login) {
		l.Hash = hash
		l.EndWebSessions()
	}))
}

func (s *Service) setAdmin(ctx context.Context, q accountRequest) error {
	return s.spread(ctx, s.Cluster.EditUser(ctx, q.User.Name, func(l *account.Login) { l.Admin = q.User.Admin }))
}

// vetRole returns the form in which a role is stored, if the cluster can have it.
func (s *Service) vetRole(role account.WindowsRole) (account.WindowsRole, error) {
	role, err := role.Stored()
	if role == "" {
		return "", err
	}
	return role, s.Cluster.State().Require(wire.Format2, "a Windows role")
}

func (s *Service) setRole(ctx context.Context, q accountRequest) error {
	role, err := s.vetRole(q.User.WindowsRole)
	if err != nil {
		return err
	}
	return s.spread(ctx, s.Cluster.EditUser(ctx, q.User.Name, func(l *account.Login) { l.WindowsRole = role }))
}

func (s *Service) removeUser(ctx context.Context, q accountRequest) error {
	return s.spread(ctx, s.Cluster.RemoveUser(ctx, q.User.Name))
}

func (s *Service) groups(context.Context) []GroupStatus {
	accounts := &s.Cluster.State().Accounts
	members := map[uint32][]string{}
	for _, u := range accounts.Users() {
		for _, gid := range accounts.AllGIDs(&u) {
			members[gid] = append(members[gid], u.Name)
		}
	}
	all := []GroupStatus{}
	for _, g := range accounts.AllGroups() {
		all = append(all, GroupStatus{g, append([]string{}, members[g.GID]...)})
	}
	return all
}

func (s *Service) addGroup(ctx context.Context, q accountRequest) error {
	group := q.Group
	if err := cmp.Or(account.CheckName(group.Name), checkID(group.GID)); err != nil {
		return err
	}
	if len(s.Cluster.State().Accounts.Groups) >= account.MaxUsers {
		return fmt.Errorf("a cluster takes at most %d groups", account.MaxUsers)
	}
	return s.spread(ctx, s.Cluster.AddGroup(ctx, group))
}

// removeGroup first empties it, so that a later group of that name starts without members.
func (s *Service) removeGroup(ctx context.Context, q accountRequest) error {
	name := q.Group.Name
	for _, u := range s.Cluster.State().Accounts.Users() {
		if slices.ContainsFunc(u.Groups, sameName(name)) {
			if err := s.setMember(ctx, accountRequest{Group: q.Group, User: u, Member: false}); err != nil {
				return err
			}
		}
	}
	return s.spread(ctx, s.Cluster.RemoveGroup(ctx, name))
}

func sameName(name string) func(string) bool {
	return func(other string) bool { return account.Key(other) == account.Key(name) }
}

func (s *Service) setMember(ctx context.Context, q accountRequest) error {
	group := s.Cluster.State().Accounts.Groups[account.Key(q.Group.Name)]
	if group == nil {
		return coordination.ErrNoGroup
	}
	return s.spread(ctx, s.Cluster.EditUser(ctx, q.User.Name, func(l *account.Login) {
		l.Groups = slices.DeleteFunc(l.Groups, sameName(group.Name))
		if q.Member {
			l.Groups = append(l.Groups, group.Name)
		}
	}))
}

// Users lists the users in order of name.
func (c *Client) Users(ctx context.Context) ([]account.User, error) {
	return listUsers.call(ctx, c, none{})
}

// Groups lists the groups in order of name.
func (c *Client) Groups(ctx context.Context) ([]GroupStatus, error) {
	return listGroups.call(ctx, c, none{})
}

// AddUser calls Service.AddUser.
func (c *Client) AddUser(ctx context.Context, user account.User, password string) error {
	return addUser.do(ctx, c, accountRequest{User: user, Password: password})
}

// SetPassword calls Service.SetPassword.
func (c *Client) SetPassword(ctx context.Context, name, password string) error {
	return setPassword.do(ctx, c, accountRequest{User: account.User{Name: name}, Password: password})
}

// SetAdmin lets a user log in to the dashboard and the admin API, or ends that.
func (c *Client) SetAdmin(ctx context.Context, name string, admin bool) error {
	return setAdmin.do(ctx, c, accountRequest{User: account.User{Name: name, Admin: admin}})
}

// SetWindowsRole gives a user a role, or with account.NoRole takes it away.
func (c *Client) SetWindowsRole(ctx context.Context, name string, role account.WindowsRole) error {
	return setRole.do(ctx, c, accountRequest{User: account.User{Name: name, WindowsRole: role}})
}

// RemoveUser removes a user, who has no access on any head when it returns.
func (c *Client) RemoveUser(ctx context.Context, name string) error {
	return removeUser.do(ctx, c, accountRequest{User: account.User{Name: name}})
}

// AddGroup adds a group.
func (c *Client) AddGroup(ctx context.Context, group account.Group) error {
	return addGroup.do(ctx, c, accountRequest{Group: group})
}

// RemoveGroup removes a group.
func (c *Client) RemoveGroup(ctx context.Context, name string) error {
	return removeGroup.do(ctx, c, accountRequest{Group: account.Group{Name: name}})
}

// SetMember puts a user in a group, or takes it out.
func (c *Client) SetMember(ctx context.Context, group, user string, member bool) error {
	return setMember.do(ctx, c, accountRequest{
		Group:  account.Group{Name: group},
		User:   account.User{Name: user},
		Member: member,
	})
}

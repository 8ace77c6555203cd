package coordination

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/account"
)

// The refusals of the account calls.
var (
	ErrNameTaken = errors.New("that name is taken")
	ErrNoUser    = errors.New("there is no such user; `nasd user list` shows them")
	ErrNoGroup   = errors.New("there is no such group; `nasd group list` shows them")
)

func (s Snapshot) parseAccounts() (account.Table, error) {
	var logins []*account.Login
	var groups []*account.Group
	err := errors.Join(
		each(s, usersKey, func(l account.Login) { logins = append(logins, &l) }),
		each(s, groupsKey, func(g account.Group) { groups = append(groups, &g) }),
	)
	return account.NewTable(logins, groups), err
}

// AddUser adds a user, and gives it its serial.
func (c *Cluster) AddUser(ctx context.Context, login account.Login) error {
	return c.change(ctx, func(stm concurrency.STM) (err error) {
		login.Serial, err = newSerial(stm)
		login.EndWebSessions() // It may come from a backup.
		return cmp.Or(err, putNew(stm, usersKey+account.Key(login.Name), login))
	})
}

func newSerial(stm concurrency.STM) (account.Serial, error) {
	serial, err := count(stm, "users")
	return account.Serial(serial), err
}

// AddGroup adds a group.
func (c *Cluster) AddGroup(ctx context.Context, group account.Group) error {
	return c.change(ctx, func(stm concurrency.STM) error { return putNew(stm, groupsKey+account.Key(group.Name), group) })
}

func putNew[T any](stm concurrency.STM, key string, record T) error {
	if stm.Get(key) != "" {
		return ErrNameTaken
	}
	stm.Put(key, encode(record))
	return nil
}

// EditUser changes a user. It may call edit more than once. A change to its password, or to whether it is an
// administrator, ends its web sessions. With a new uid it is a new user, and so keeps no session at all.
func (c *Cluster) EditUser(ctx context.Context, name string, edit func(*account.Login)) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		login, err := fetch[*account.Login](stm, usersKey+account.Key(name))
		if login == nil {
			return cmp.Or(err, ErrNoUser)
		}
		before := *login
		edit(login)
		if login.Admin != before.Admin || !bytes.Equal(login.Hash, before.Hash) {
			login.EndWebSessions()
		}
		if login.UID != before.UID {
			login.Serial, err = newSerial(stm)
		}
		replace(stm, usersKey+account.Key(name), login)
		return err
	})
}

// RemoveUser removes a user.
func (c *Cluster) RemoveUser(ctx context.Context, name string) error {
	return c.remove(ctx, ErrNoUser, usersKey+account.Key(name))
}

// RemoveGroup removes a group.
func (c *Cluster) RemoveGroup(ctx context.Context, name string) error {
	return c.remove(ctx, ErrNoGroup, groupsKey+account.Key(name))
}

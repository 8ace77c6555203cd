package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/exports/vfs"
)

// Restored is the output of `nasd restore --json`.
type Restored struct {
	Changes []string `json:"changes"`
	// Skipped are what the backup has, and the cluster could not be given.
	Skipped []string `json:"skipped"`
}

var (
	backUp        = endpoint[none, coordination.Backup]{"/v1/backup", requestTimeout}
	restoreConfig = endpoint[coordination.Backup, Restored]{"/v1/restore", 0}
)

func (s *Service) backup(context.Context) coordination.Backup {
	return s.Cluster.State().Backup(time.Now())
}

// restoring is one restore of a configuration.
type restoring struct {
	*Service
	Restored
	ctx context.Context
	old *coordination.State
}

// step makes one change. It ends the restore only if etcd does not answer.
func (r *restoring) step(what string, change func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(r.ctx, requestTimeout)
	defer cancel()
	if err := change(ctx); err != nil {
		r.Skipped = append(r.Skipped, fmt.Sprint(what, ": ", err))
		return ctx.Err()
	}
	r.Changes = append(r.Changes, what)
	return nil
}

// restoreConfig gives this cluster the groups, users, shares, settings and addresses of a backup, which
// may be of another. It removes nothing, and a share that it has to make is empty.
func (s *Service) restoreConfig(ctx context.Context, b coordination.Backup) (Restored, error) {
	old, err := b.Open()
	r := &restoring{s, Restored{[]string{}, []string{}}, ctx, old}
	for _, part := range []func(*coordination.State) error{r.groups, r.users, r.shares, r.settings, r.addresses} {
		if err == nil {
			err = part(s.Cluster.State())
		}
	}
	return r.Restored, s.spread(ctx, err)
}

func (r *restoring) groups(now *coordination.State) (err error) {
	for _, g := range r.old.Accounts.AllGroups() {
		if found := now.Accounts.Groups[account.Key(g.Name)]; err == nil && (found == nil || found.GID != g.GID) {
			err = r.step("group "+g.Name, func(ctx context.Context) error {
				if found != nil {
					return fmt.Errorf("it has the gid %d here, and not %d", found.GID, g.GID)
				}
				return r.Cluster.AddGroup(ctx, g)
			})
		}
	}
	return err
}

func (r *restoring) users(now *coordination.State) (err error) {
	for _, u := range r.old.Accounts.Users() {
		login, found := r.old.Accounts.Logins[account.Key(u.Name)], now.Accounts.Logins[account.Key(u.Name)]
		if err == nil && (found == nil || !reflect.DeepEqual(found.User, u) || !bytes.Equal(found.Hash, login.Hash)) {
			err = r.step("user "+u.Name, func(ctx context.Context) error {
				if found == nil {
					return r.Cluster.AddUser(ctx, *login)
				}
				return r.Cluster.EditUser(ctx, u.Name, func(l *account.Login) { l.User, l.Hash = u, login.Hash })
			})
		}
	}
	return err
}

func (r *restoring) shares(now *coordination.State) (err error) {
	for _, old := range r.old.Shares.All() {
		found, options := now.Shares.ByName(old.Name), old.Options
		if found != nil {
			options.Sources = found.Sources
		}
		if err == nil && (found == nil || !reflect.DeepEqual(found.Options, options)) {
			err = r.step("share "+old.Name, func(ctx context.Context) (err error) {
				switch {
				case found != nil:
					_, err = r.Cluster.SetShare(ctx, old.Name, func(o *share.Options) { options.Sources, *o = o.Sources, options })
				case old.Sources != nil:
					err = errors.New("it was a view; `nasd view add` builds it again")
				default:
					_, err = r.createShare(ctx, old.Name, options, vfs.Update{})
				}
				return err
			})
		}
	}
	return err
}

func (r *restoring) settings(now *coordination.State) error {
	if maps.Equal(now.TuningChanges(), r.old.TuningChanges()) {
		return nil
	}
	changes := tuning.Changes{}
	for name := range now.TuningChanges() {
		changes[name] = ""
	}
	maps.Copy(changes, r.old.TuningChanges())
	return r.step("the settings of `nasd tune`", func(ctx context.Context) error { return r.Cluster.Tune(ctx, changes) })
}

func (r *restoring) addresses(now *coordination.State) (err error) {
	for _, prefix := range r.old.Addresses {
		if err == nil && !slices.Contains(now.Addresses, prefix) {
			err = r.step(fmt.Sprint("address ", prefix), func(ctx context.Context) error {
				if r.old.ClusterID() != now.ClusterID() {
					return errors.New("the backup's own cluster may still have it; `nasd address add` adds it")
				}
				if err := r.vetAddress(prefix); err != nil {
					return err
				}
				return r.Cluster.AddAddress(ctx, prefix)
			})
		}
	}
	return err
}

// Backup returns the cluster's configuration and keys.
func (c *Client) Backup(ctx context.Context) (coordination.Backup, error) {
	return backUp.call(ctx, c, none{})
}

// RestoreConfig gives the cluster the configuration of a backup.
func (c *Client) RestoreConfig(ctx context.Context, b coordination.Backup) (Restored, error) {
	return restoreConfig.call(ctx, c, b)
}

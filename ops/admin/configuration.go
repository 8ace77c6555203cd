package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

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
	return s.Cluster.State().Backup(s.now())
}

// configRestorer is one restore of a configuration.
type configRestorer struct {
	service *Service
	cluster *coordination.Cluster
	backup  *coordination.State
	result  Restored
}

// step makes one change. It ends the restore only if etcd does not answer.
func (r *configRestorer) step(ctx context.Context, what string, change func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err := change(ctx); err != nil {
		r.result.Skipped = append(r.result.Skipped, fmt.Sprint(what, ": ", err))
		return ctx.Err()
	}
	r.result.Changes = append(r.result.Changes, what)
	return nil
}

// restoreConfig gives this cluster the groups, users, shares, settings and addresses of a backup, which
// may be of another. It removes nothing, and a share that it has to make is empty.
func (s *Service) restoreConfig(ctx context.Context, b coordination.Backup) (Restored, error) {
	backup, err := b.Open()
	if err != nil {
		return Restored{}, err
	}
	r := &configRestorer{
		service: s,
		cluster: s.Cluster,
		backup:  backup,
		result:  Restored{Changes: []string{}, Skipped: []string{}},
	}
	parts := []func(context.Context, *coordination.State) error{r.groups, r.users, r.shares, r.settings, r.addresses}
	for _, part := range parts {
		if err := part(ctx, s.Cluster.State()); err != nil {
			return r.result, err
		}
	}
	return r.result, s.Mesh.Spread(ctx)
}

func (r *configRestorer) groups(ctx context.Context, now *coordination.State) error {
	for _, g := range r.backup.Accounts.AllGroups() {
		found := now.Accounts.Groups[account.Key(g.Name)]
		if found != nil && found.GID == g.GID {
			continue
		}
		err := r.step(ctx, "group "+g.Name, func(ctx context.Context) error {
			if found != nil {
				return fmt.Errorf("it has the gid %d here, and not %d", found.GID, g.GID)
			}
			return r.cluster.AddGroup(ctx, g)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *configRestorer) users(ctx context.Context, now *coordination.State) error {
	for _, u := range r.backup.Accounts.Users() {
		login := r.backup.Accounts.Logins[account.Key(u.Name)]
		found := now.Accounts.Logins[account.Key(u.Name)]
		if found != nil && reflect.DeepEqual(found.User, u) && bytes.Equal(found.Hash, login.Hash) {
			continue
		}
		err := r.step(ctx, "user "+u.Name, func(ctx context.Context) error {
			if _, err := r.service.vetRole(u.WindowsRole); err != nil {
				return err
			}
			if found == nil {
				return r.cluster.AddUser(ctx, *login)
			}
			return r.cluster.EditUser(ctx, u.Name, func(l *account.Login) {
				l.User = u
				l.Hash = login.Hash
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// shares leaves the sources of a view as they are, since the backup's may be another cluster's.
func (r *configRestorer) shares(ctx context.Context, now *coordination.State) error {
	for _, old := range r.backup.Shares.All() {
		options := old.Options
		found := now.Shares.ByName(old.Name)
		if found != nil {
			options.Sources = found.Sources
			if reflect.DeepEqual(found.Options, options) {
				continue
			}
		}
		err := r.step(ctx, "share "+old.Name, func(ctx context.Context) (err error) {
			switch {
			case found != nil:
				_, err = r.cluster.SetShare(ctx, old.Name, func(o *share.Options) {
					options.Sources = o.Sources
					*o = options
				})
			case old.Sources != nil:
				err = errors.New("it was a view; `nasd view add` builds it again")
			default:
				_, err = r.service.createShare(ctx, old.Name, options, vfs.Update{})
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *configRestorer) settings(ctx context.Context, now *coordination.State) error {
	if maps.Equal(now.TuningChanges(), r.backup.TuningChanges()) {
		return nil
	}
	changes := tuning.Changes{}
	for name := range now.TuningChanges() {
		changes[name] = "" // back to its default
	}
	maps.Copy(changes, r.backup.TuningChanges())
	return r.step(ctx, "the settings of `nasd tune`", func(ctx context.Context) error { return r.cluster.Tune(ctx, changes) })
}

func (r *configRestorer) addresses(ctx context.Context, now *coordination.State) error {
	for _, prefix := range r.backup.Addresses {
		if slices.Contains(now.Addresses, prefix) {
			continue
		}
		err := r.step(ctx, fmt.Sprint("address ", prefix), func(ctx context.Context) error {
			if r.backup.ClusterID() != now.ClusterID() {
				return errors.New("the backup's own cluster may still have it; `nasd address add` adds it")
			}
			if err := r.service.checkAddress(prefix); err != nil {
				return err
			}
			return r.cluster.AddAddress(ctx, prefix)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Backup returns the cluster's configuration and keys.
func (c *Client) Backup(ctx context.Context) (coordination.Backup, error) {
	return backUp.call(ctx, c, none{})
}

// RestoreConfig gives the cluster the configuration of a backup.
func (c *Client) RestoreConfig(ctx context.Context, b coordination.Backup) (Restored, error) {
	return restoreConfig.call(ctx, c, b)
}

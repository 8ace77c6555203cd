package admin

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
)

// ErrHasFiles refuses to remove a share that is not empty, unless that is confirmed.
var ErrHasFiles = errors.New("the share has files")

type shareRequest struct {
	Name      string      `json:"name"`
	Change    ShareChange `json:"change"`
	WithFiles bool        `json:"with_files"`
}

var (
	listShares  = endpoint[none, []*share.Share]{"/v1/shares/list", requestTimeout}
	getUsage    = endpoint[none, []ShareUsage]{"/v1/shares/usage", requestTimeout}
	addShare    = endpoint[shareRequest, share.Share]{"/v1/shares/add", requestTimeout}
	setShare    = endpoint[shareRequest, share.Share]{"/v1/shares/set", requestTimeout}
	removeShare = endpoint[shareRequest, none]{"/v1/shares/remove", requestTimeout}
)

// ShareChange holds the options to set. Those that are nil stay as they are.
type ShareChange struct {
	Allow        []netip.Prefix `json:"allow"`
	AddAllow     []netip.Prefix `json:"add_allow"`
	RemoveAllow  []netip.Prefix `json:"remove_allow"`
	ReadOnly     *bool          `json:"read_only"`
	Squash       *share.Squash  `json:"squash"`
	AnonUID      *uint32        `json:"anon_uid"`
	AnonGID      *uint32        `json:"anon_gid"`
	ReservedPort *bool          `json:"reserved_port"`
	Spread       *uint8         `json:"spread"`
	Class        *share.Class   `json:"class"`
	Layout       *share.Layout  `json:"layout"`
	Quota        *uint64        `json:"quota_bytes"`
	QuotaFiles   *uint64        `json:"quota_files"`
	Trash        *share.Seconds `json:"trash_seconds"`

	Readers               []string `json:"readers"`
	Writers               []string `json:"writers"`
	Guest                 *bool    `json:"guest"`
	Encrypt               *bool    `json:"encrypt"`
	ContinuouslyAvailable *bool    `json:"continuously_available"`
	TimeMachine           *bool    `json:"time_machine"`
}

func (c *ShareChange) apply(o *share.Options) {
	wanted := o.Allow
	if c.Allow != nil {
		wanted = c.Allow
	}
	o.Allow = []netip.Prefix{}
	for _, clients := range slices.Concat(wanted, c.AddAllow) {
		// One entry over the limit is enough for the share to be refused.
		if len(o.Allow) <= share.MaxClients && !slices.Contains(o.Allow, clients) && !slices.Contains(c.RemoveAllow, clients) {
			o.Allow = append(o.Allow, clients)
		}
	}
	setIfGiven(&o.ReadOnly, c.ReadOnly)
	setIfGiven(&o.Squash, c.Squash)
	setIfGiven(&o.AnonUID, c.AnonUID)
	setIfGiven(&o.AnonGID, c.AnonGID)
	setIfGiven(&o.ReservedPort, c.ReservedPort)
	setIfGiven(&o.Spread, c.Spread)
	setIfGiven(&o.Class, c.Class)
	setIfGiven(&o.Layout, c.Layout)
	setIfGiven(&o.Quota, c.Quota)
	setIfGiven(&o.QuotaFiles, c.QuotaFiles)
	setIfGiven(&o.Trash, c.Trash)
	setIfGiven(&o.Guest, c.Guest)
	setIfGiven(&o.Encrypt, c.Encrypt)
	setIfGiven(&o.ContinuouslyAvailable, c.ContinuouslyAvailable)
	setIfGiven(&o.TimeMachine, c.TimeMachine)
	if c.Readers != nil {
		o.Readers = c.Readers
	}
	if c.Writers != nil {
		o.Writers = c.Writers
	}
}

func setIfGiven[T any](option, given *T) {
	if given != nil {
		*option = *given
	}
}

func (s *Service) shares(context.Context) []*share.Share {
	return append([]*share.Share{}, s.Cluster.Shares().All()...)
}

func (s *Service) addShare(ctx context.Context, q shareRequest) (share.Share, error) {
	return s.AddShare(ctx, q.Name, q.Change)
}

// AddShare creates an empty share with the default options and then the change.
func (s *Service) AddShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	options := share.Defaults()
	change.apply(&options)
	if err := s.checkLists(change); err != nil {
		return share.Share{}, err
	}
	return s.createShare(ctx, name, options, vfs.Update{})
}

// createShare applies the update to the new root directory before any client can reach it.
func (s *Service) createShare(ctx context.Context, name string, options share.Options, root vfs.Update) (added share.Share, err error) {
	added = share.Share{Name: name, Options: options}
	if err := errors.Join(share.CheckName(name), added.Check()); err != nil {
		return added, err
	}
	added.ID, err = s.Cluster.NewShareID(ctx)
	if err != nil {
		return added, err
	}
	reply, err := s.Meta.Do(ctx, metadata.Request{Op: &metadata.MakeRoot{Share: added.ID}})
	if err != nil {
		return added, err
	}
	added.Root = reply.Node.After.Inode
	if root.Set != 0 {
		if _, err := s.FS.SetAttr(ctx, &vfs.Caller{}, &vfs.SetAttr{Inode: added.Root, Update: root}); err != nil {
			return added, err
		}
	}
	err = s.Cluster.AddShare(ctx, added)
	if errors.Is(err, coordination.ErrShareExists) {
		_, undone := s.Meta.Do(ctx, metadata.Request{Op: &metadata.RemoveRoot{Share: added.ID}})
		err = errors.Join(err, undone)
	}
	return added, s.spread(ctx, err)
}

func (s *Service) checkLists(change ShareChange) error {
	return s.Cluster.State().Accounts.CheckList(slices.Concat(change.Readers, change.Writers))
}

func (s *Service) setShare(ctx context.Context, q shareRequest) (share.Share, error) {
	return s.SetShare(ctx, q.Name, q.Change)
}

// SetShare changes a share's options, which hold from the next call that a client makes.
func (s *Service) SetShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	if found := s.Cluster.Shares().ByName(name); found != nil {
		for _, clients := range change.RemoveAllow {
			// Saying nothing would leave the operator believing that they were shut out.
			if !slices.Contains(found.Allow, clients) {
				return share.Share{}, fmt.Errorf("%v is not an entry of its client list; `nasd share list` shows the entries", clients)
			}
		}
	}
	if err := s.checkLists(change); err != nil {
		return share.Share{}, err
	}
	changed, err := s.Cluster.SetShare(ctx, name, change.apply)
	return changed, s.spread(ctx, err)
}

func (s *Service) removeShare(ctx context.Context, q shareRequest) error {
	return s.RemoveShare(ctx, q.Name, q.WithFiles)
}

// RemoveShare stops serving a share. The steward then deletes its files.
func (s *Service) RemoveShare(ctx context.Context, name string, withFiles bool) error {
	found := s.Cluster.Shares().ByName(name)
	if found == nil {
		return coordination.ErrNoShare
	}
	for _, view := range s.Cluster.Shares().All() {
		if slices.Contains(view.Sources, found.ID) {
			return fmt.Errorf("the view %s has its files; remove that first", view.Name)
		}
	}
	if !withFiles {
		if err := s.checkEmpty(ctx, found); err != nil {
			return err
		}
	}
	return s.spread(ctx, s.Cluster.RemoveShare(ctx, name))
}

// checkEmpty returns ErrHasFiles if a share or its trash has anything in it.
func (s *Service) checkEmpty(ctx context.Context, in *share.Share) error {
	const dots = 2 // . and ..
	listing, err := s.FS.ReadDir(ctx, &vfs.Caller{}, &vfs.ReadDir{Dir: in.Root, Limit: dots})
	if err != nil {
		return err
	}
	if listing.More {
		return ErrHasFiles
	}
	return s.FS.Trash(ctx, in.ID, func([]vfs.Trashed) error { return ErrHasFiles })
}

// ShareUsage is an entry of `nasd share usage --json`. A quota of zero is none.
type ShareUsage struct {
	Name       string `json:"name"`
	Bytes      uint64 `json:"bytes"`
	Files      uint64 `json:"files"`
	Quota      uint64 `json:"quota_bytes"`
	QuotaFiles uint64 `json:"quota_files"`
	TrashBytes uint64 `json:"trash_bytes"`
	TrashFiles uint64 `json:"trash_files"`
}

// Usage returns what each share holds.
func (s *Service) Usage(ctx context.Context) ([]ShareUsage, error) {
	usages, err := s.FS.Usage(ctx, 0)
	all := []ShareUsage{}
	for _, in := range s.Cluster.Shares().All() {
		u := usages.Of(in.ID)
		all = append(all, ShareUsage{
			Name:       in.Name,
			Bytes:      u.Live.Bytes,
			Files:      u.Live.Files,
			Quota:      in.Quota,
			QuotaFiles: in.QuotaFiles,
			TrashBytes: u.Trash.Bytes,
			TrashFiles: u.Trash.Files,
		})
	}
	return all, err
}

// Shares lists the shares in order of name.
func (c *Client) Shares(ctx context.Context) ([]*share.Share, error) {
	return listShares.call(ctx, c, none{})
}

// Usage calls Service.Usage.
func (c *Client) Usage(ctx context.Context) ([]ShareUsage, error) {
	return getUsage.call(ctx, c, none{})
}

// AddShare calls Service.AddShare.
func (c *Client) AddShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	return addShare.call(ctx, c, shareRequest{Name: name, Change: change})
}

// SetShare calls Service.SetShare.
func (c *Client) SetShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	return setShare.call(ctx, c, shareRequest{Name: name, Change: change})
}

// RemoveShare calls Service.RemoveShare.
func (c *Client) RemoveShare(ctx context.Context, name string, withFiles bool) error {
	return removeShare.do(ctx, c, shareRequest{Name: name, WithFiles: withFiles})
}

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

// AddShare creates an empty share with the default options and then the change.
func (s *Service) AddShare(ctx context.Context, name string, change ShareChange) (added share.Share, err error) {
	added = share.Share{Name: name, Options: share.Defaults()}
	change.apply(&added.Options)
	if err := errors.Join(share.CheckName(name), added.Check(), s.checkLists(change)); err != nil {
		return added, err
	}
	if added.ID, err = s.Cluster.NewShareID(ctx); err != nil {
		return added, err
	}
	reply, err := s.Meta.Do(ctx, metadata.Request{Op: &metadata.MakeRoot{Share: added.ID}})
	if err != nil {
		return added, err
	}
	added.Root = reply.Node.After.Inode
	if err = s.Cluster.AddShare(ctx, added); errors.Is(err, coordination.ErrShareExists) {
		_, undone := s.Meta.Do(ctx, metadata.Request{Op: &metadata.RemoveRoot{Share: added.ID}})
		err = errors.Join(err, undone)
	}
	return added, s.spread(ctx, err)
}

func (s *Service) checkLists(change ShareChange) error {
	return s.Cluster.State().Accounts.CheckList(slices.Concat(change.Readers, change.Writers))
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

// RemoveShare stops serving a share. Purge then deletes its files.
func (s *Service) RemoveShare(ctx context.Context, name string, withFiles bool) error {
	if found := s.Cluster.Shares().ByName(name); found != nil && !withFiles {
		const dots = 2
		listing, err := s.FS.ReadDir(ctx, &vfs.Caller{}, &vfs.ReadDir{Dir: found.Root, Limit: dots})
		if err != nil {
			return err
		}
		if listing.More {
			return ErrHasFiles
		}
	}
	return s.spread(ctx, s.Cluster.RemoveShare(ctx, name))
}

package vfs

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/metadata"
)

// attributes finds an inode's attributes as clients must see them, with the writes that any head
// has buffered. It has no state.
type attributes struct {
	ranks     *ranks
	files     *fileTable
	writeBack *writeBack
}

func newAttributes(ranks *ranks, files *fileTable, writeBack *writeBack) *attributes {
	return &attributes{ranks: ranks, files: files, writeBack: writeBack}
}

// get asks the rank only if this head does not have the file's grant.
func (s *attributes) get(ctx context.Context, ino Inode) (Attr, error) {
	if f := s.files.find(ino); f != nil {
		f.mu.Lock()
		attr := f.attr()
		granted := f.granted(s.ranks.meta)
		f.mu.Unlock()
		if granted {
			return attr, nil
		}
		// With the lease lapsed, the rank must answer, and know of the buffered writes.
		if err := s.writeBack.drain(ctx, f); err != nil {
			return Attr{}, err
		}
	}
	reply, err := s.ranks.queryFlushed(ctx, &metadata.GetAttr{Inode: ino})
	return reply.Node.After, err
}

// refresh completes attributes from a reply: it fetches those that are on another rank, and adds
// buffered writes. It does not merely add this head's to the reply, because they may have been
// committed and forgotten since the rank answered.
func (s *attributes) refresh(ctx context.Context, a *Attr) (err error) {
	if a.Away() || a.Grant.Head != 0 && a.Links > 0 {
		*a, err = s.get(ctx, a.Inode)
	}
	return err
}

// refreshChange is refresh for the reply to a command, which has happened and so must not fail
// now. It drops the attributes from before the command, which lack the buffered writes.
func (s *attributes) refreshChange(ctx context.Context, node *Change) {
	if node.After.Grant.Head == 0 {
		return
	}
	node.Before = Stamp{}
	replied := node.After
	if err := s.refresh(ctx, &node.After); err != nil {
		node.After = replied
	}
}

// refreshAll clears the attributes that it cannot get.
func (s *attributes) refreshAll(ctx context.Context, attrs []*Attr) {
	var fetches errgroup.Group
	fetches.SetLimit(maxParallel)
	for _, a := range attrs {
		fetches.Go(func() error {
			s.refreshOrClear(ctx, a)
			return nil
		})
	}
	_ = fetches.Wait()
}

func (s *attributes) refreshOrClear(ctx context.Context, a *Attr) {
	if err := s.refresh(ctx, a); err != nil {
		*a = Attr{}
	}
}

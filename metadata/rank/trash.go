package rank

import (
	"context"
	"errors"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// purgeWidth is how many purges share a sync.
const purgeWidth = 64

// withDisposal prepares a command that may remove an inode's last name. If the share has a
// trash, it tells the command so, and gives it the directory's path to record there.
func (l *leader) withDisposal(ctx context.Context, request *metadata.Request) (*metadata.Request, error) {
	var dir id.Inode
	switch op := request.Op.(type) {
	case *metadata.Remove:
		dir = op.Dir
	case *metadata.Rename:
		dir = op.ToDir
	}
	shares := l.cluster.Shares()
	if dir == 0 || !shares.AnyTrash() {
		return request, nil
	}
	// The command's own directory is on this rank, so the shares without a trash cost no call.
	reply, err := l.carryOut(ctx, &metadata.Request{Op: &metadata.GetAttr{Inode: request.Op.Target()}})
	if err != nil {
		return nil, err
	}
	keeps := func(a *metadata.Attr) bool {
		share := shares.ByID(a.Share)
		return share != nil && share.Trash > 0
	}
	if reply.Errno == 0 && !keeps(&reply.Node.After) {
		return request, nil
	}
	chain, err := metadata.Ancestry(ctx, l.router, dir)
	_, refused := errors.AsType[metadata.Errno](err)
	if err != nil && !refused {
		return nil, err
	}
	if reply.Errno != 0 && (err != nil || !keeps(&chain[0].Attr)) {
		return request, nil
	}
	var names []string
	for _, e := range slices.Backward(chain) {
		names = append(names, e.Name)
	}
	trashing := *request
	trashing.Disposal.Trash = true
	if joined := path.Join(names...); len(joined) <= metadata.MaxTrashPath {
		trashing.Disposal.Dir = joined
	}
	return &trashing, nil
}

// expireTrash purges what has been in each share's trash for its time.
func (l *leader) expireTrash(ctx context.Context) (more bool, err error) {
	if l.hosted.Machine.Ledger().Trashed == 0 || !l.mesh.InTouch() {
		return false, nil
	}
	var purges errgroup.Group
	purges.SetLimit(purgeWidth)
	for _, share := range l.cluster.Shares().All() {
		if share.Trash == 0 {
			continue
		}
		cutoff := metadata.TimeOf(l.env.Now().Add(-share.Trash.Duration()))
		page, err := l.doOwn(ctx, &metadata.ListTrash{Share: share.ID, Before: cutoff})
		more = more || page.More
		if err != nil {
			return false, errors.Join(err, purges.Wait())
		}
		for _, t := range page.Trashed {
			purges.Go(func() error { return l.tryOwn(ctx, &metadata.Purge{Deletion: t.Deletion}) })
		}
	}
	return more, purges.Wait()
}

// releaseAbandoned ends the holds of heads that are gone.
func (l *leader) releaseAbandoned(ctx context.Context) (bool, error) {
	inodes, err := l.hosted.Machine.Abandoned()
	if err != nil {
		return false, err
	}
	for _, ino := range inodes {
		if err := l.tryOwn(ctx, &metadata.LetGo{Inode: ino}); err != nil {
			return false, err
		}
	}
	return false, nil
}

// tryOwn carries out a command of the leader's own. It ignores a refusal,
// which means that the inode has changed or moved since it was listed.
func (l *leader) tryOwn(ctx context.Context, op metadata.Op) error {
	_, err := l.carryOut(ctx, &metadata.Request{Op: op})
	return err
}

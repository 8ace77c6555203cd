package rank

import (
	"context"
	"errors"
	"path"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// purgeWidth is how many purges share a sync.
const purgeWidth = 64

// withDisposal tells a command that may take a last name where its share's trash is to say that was.
func (g *reign) withDisposal(ctx context.Context, request *metadata.Request) (*metadata.Request, error) {
	var dir id.Inode
	switch op := request.Op.(type) {
	case *metadata.Remove:
		dir = op.Dir
	case *metadata.Rename:
		dir = op.ToDir
	}
	shares := g.mesh.Shares()
	if dir == 0 || !shares.AnyTrash() {
		return request, nil
	}
	// The command's own directory is on this rank, so the shares without a trash cost no call.
	reply, err := g.carryOut(ctx, &metadata.Request{Op: &metadata.GetAttr{Inode: request.Op.Target()}})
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
	chain, err := metadata.Ancestry(ctx, g.router, dir)
	if _, refused := errors.AsType[metadata.Errno](err); err != nil && !refused {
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
func (g *reign) expireTrash(ctx context.Context) (more bool, err error) {
	if g.hosted.Machine.Ledger().Trashed == 0 || !g.mesh.InTouch() {
		return false, nil
	}
	var purges errgroup.Group
	purges.SetLimit(purgeWidth)
	for _, share := range g.mesh.Shares().All() {
		if share.Trash == 0 {
			continue
		}
		page, err := g.own(ctx, &metadata.ListTrash{Share: share.ID, Before: metadata.TimeOf(time.Now().Add(-share.Trash.Duration()))})
		more = more || page.More
		if err != nil {
			return false, errors.Join(err, purges.Wait())
		}
		for _, t := range page.Trashed {
			purges.Go(func() error { return g.attemptChore(ctx, &metadata.Purge{Deletion: t.Deletion}) })
		}
	}
	return more, purges.Wait()
}

// releaseAbandoned ends the holds of heads that are gone.
func (g *reign) releaseAbandoned(ctx context.Context) (bool, error) {
	inodes, err := g.hosted.Machine.Abandoned()
	for i := 0; err == nil && i < len(inodes); i++ {
		err = g.attemptChore(ctx, &metadata.LetGo{Inode: inodes[i]})
	}
	return false, err
}

// attemptChore ignores a refusal, which means that the inode has changed or moved since it was listed.
func (g *reign) attemptChore(ctx context.Context, op metadata.Op) error {
	_, err := g.carryOut(ctx, &metadata.Request{Op: op})
	return err
}

package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/metadata"
)

// maxParallel bounds the requests that one call has out at once.
const maxParallel = 32

// Fence makes sure that nothing which another head has yet to commit ever is.
func (fs *FS) Fence(ctx context.Context, head id.Node) error {
	_, err := fs.ranks.do(ctx, &metadata.Fence{Head: metadata.Grant{Head: head}})
	return err
}

// ranks puts requests to the ranks, and has other heads flush or give up the files that those
// concern. It knows nothing of what this head buffers, and has no state.
type ranks struct {
	meta     *metadata.Client
	cluster  *coordination.Cluster
	ioErrors *ioErrors
}

func newRanks(meta *metadata.Client, cluster *coordination.Cluster, ioErrors *ioErrors) *ranks {
	return &ranks{meta: meta, cluster: cluster, ioErrors: ioErrors}
}

// all returns the ranks on the map.
func (r *ranks) all() []topology.Rank { return r.cluster.Map().Ranks }

// do sends an operation of the head's own, with no client's credential.
func (r *ranks) do(ctx context.Context, op metadata.Op) (*Reply, error) {
	return r.meta.Do(ctx, metadata.Request{Op: op})
}

// query asks a rank. A query has no effect, so any failure is definite.
func (r *ranks) query(ctx context.Context, cred Cred, op metadata.Query) (*Reply, error) {
	reply, err := r.meta.Do(ctx, metadata.Request{Cred: cred, Op: op})
	if err == nil || refused(err) || ctx.Err() != nil {
		return reply, err
	}
	return reply, r.ioErrors.report("cannot read metadata", "error", err)
}

// refused reports whether an error is a rank's definite answer.
func refused(err error) bool {
	_, is := errors.AsType[Errno](err)
	return is
}

// queryFlushed is query for an operation on a file that another head may be
// writing. One flush is enough: whatever that head buffers later is concurrent
// with this call.
func (r *ranks) queryFlushed(ctx context.Context, op metadata.Query) (*Reply, error) {
	reply, err := r.query(ctx, Cred{}, op)
	if err != nil || !r.grantedElsewhere(&reply.Node.After) {
		return reply, err
	}
	if err := r.recall(ctx, &reply.Node.After, metadata.Grant{}); err != nil {
		return new(Reply), err
	}
	return r.query(ctx, Cred{}, op)
}

func (r *ranks) usage(ctx context.Context, share ShareID) (metadata.Usages, error) {
	return r.meta.Usage(ctx, r.all(), share)
}

// grantedElsewhere reports whether another head may know more of an inode than its attributes say.
func (r *ranks) grantedElsewhere(a *Attr) bool {
	return a.Grant.Head != 0 && a.Grant.Head != r.meta.Head()
}

// recall has the holder of a file's grant flush it, and hand the grant over unless to is zero.
func (r *ranks) recall(ctx context.Context, a *Attr, to metadata.Grant) error {
	_, err := r.do(ctx, &metadata.Recall{Inode: a.Inode, Holder: a.Grant, To: to})
	return err
}

// recalling repeats a command until no grant stands in its way, and recalls those of other heads.
func (r *ranks) recalling(ctx context.Context, command func() (*Reply, error)) (*Reply, error) {
	for {
		reply, err := command()
		if !errors.Is(err, metadata.ErrGranted) {
			return reply, err
		}
		if !r.grantedElsewhere(&reply.Node.After) {
			continue
		}
		to := metadata.Grant{Head: r.meta.Head(), Epoch: r.meta.Hold()}
		err = r.recall(ctx, &reply.Node.After, to)
		r.meta.Release(to.Epoch)
		if err != nil {
			return new(Reply), err
		}
	}
}

// ensureLease renews the head's lease if it has lapsed.
func (r *ranks) ensureLease(ctx context.Context) error {
	if r.meta.Good(r.meta.Epoch()) {
		return nil
	}
	return r.meta.Renew(ctx)
}

// incarnation changes when the head is fenced, which voids its grants and its claims.
func (r *ranks) incarnation() id.Epoch { return r.meta.Epoch().Incarnation() }

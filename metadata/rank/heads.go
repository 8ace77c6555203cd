package rank

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const (
	// headLease is the head's own, and a margin for clocks that run at different rates.
	headLease = metadata.HeadLease * 11 / 10
	// recallPatience is for a holder that sends heartbeats and yet cannot be called.
	recallPatience = 3 * time.Second
	recallPause    = 50 * time.Millisecond
	// A head that stands in nobody's way is fenced only after this long, so that
	// a short absence costs it no buffered writes.
	absenceLimit = time.Minute
	// followInterval is how often the other ranks learn which epochs have ended.
	followInterval = 500 * time.Millisecond
)

var recalls = mesh.NewMethod[metadata.Recall, mesh.None]("head/recall")

// ServeRecalls has a head answer the ranks' recalls.
func ServeRecalls(m *mesh.Mesh, recall func(context.Context, *metadata.Recall) error) {
	recalls.Handle(m, func(ctx context.Context, op *metadata.Recall) (*mesh.None, error) {
		return &mesh.None{}, recall(ctx, op)
	})
}

// contact is what the leader of rank 0 remembers of a head.
type contact struct {
	heard time.Time
	// condemned is an incarnation that gets no more leases.
	condemned id.Epoch
}

func (g *reign) heartbeat(ctx context.Context, from metadata.Grant) (*metadata.Reply, error) {
	if err := g.Confirm(ctx); err != nil {
		return nil, err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.heads[from.Head]
	if !g.hosted.Machine.Heads()[from.Head].Runs(from.Epoch) || s.condemned == from.Epoch.Incarnation() {
		return &metadata.Reply{Errno: metadata.ErrFenced}, nil
	}
	g.heads[from.Head] = contact{time.Now(), s.condemned}
	return new(metadata.Reply), nil
}

// silence is how long a head has had no lease renewed. The last leader may have
// renewed it until this reign began.
func (g *reign) silence(head id.Node) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return min(time.Since(g.heads[head].heard), time.Since(g.Began))
}

// fence ends an incarnation, once the head itself can no longer believe in it.
func (g *reign) fence(ctx context.Context, target metadata.Grant) error {
	if g.hosted.Rank != core {
		return g.askCore(ctx, &metadata.Fence{Head: target})
	}
	if err := g.Confirm(ctx); err != nil {
		return err
	}
	head := g.hosted.Machine.Heads()[target.Head]
	if target.Epoch == 0 {
		target.Epoch = head.Floor
	}
	if !head.Runs(target.Epoch) {
		return nil
	}
	g.mu.Lock()
	s := g.heads[target.Head]
	g.heads[target.Head] = contact{s.heard, max(s.condemned, target.Epoch.Incarnation())}
	g.mu.Unlock()
	if s.condemned < target.Epoch.Incarnation() {
		g.mesh.Log.Warn("fencing a head; its clients will send their uncommitted writes again", "rank", g.hosted.Rank, "node", target.Head)
	}
	if err := g.pause(ctx, headLease-g.silence(target.Head)); err != nil {
		return err
	}
	return g.propose(ctx, &metadata.Fence{Head: target})
}

func (g *reign) pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-g.Done():
		return replica.ErrNotLeader
	case <-time.After(d):
		return nil
	}
}

// holds reports whether the holder still has the grant, or the opens, that a recall is about.
func (g *reign) holds(op *metadata.Recall) bool {
	head := g.hosted.Machine.Heads()[op.Holder.Head]
	if op.Break.Holder.Head != 0 {
		return head.Runs(op.Holder.Epoch)
	}
	return !head.Ended(op.Holder.Epoch)
}

func (g *reign) recall(ctx context.Context, op *metadata.Recall) error {
	for started := time.Now(); g.holds(op); {
		if _, err := recalls.Call(ctx, g.mesh, op.Holder.Head, op); err == nil {
			return nil
		}
		if g.hosted.Rank != core { // Only rank 0 knows how long the holder has been silent.
			return g.askCore(ctx, op)
		}
		if g.silence(op.Holder.Head) > headLease || time.Since(started) > recallPatience {
			return g.fence(ctx, op.Holder)
		}
		if err := g.pause(ctx, recallPause); err != nil {
			return err
		}
	}
	return nil
}

// fenceAbsent lets the sweep have the objects of heads that are gone.
func (g *reign) fenceAbsent(ctx context.Context) (bool, error) {
	for node, head := range g.hosted.Machine.Heads() {
		if g.hosted.Rank == core && head.Attached && node != g.mesh.Self && g.silence(node) > absenceLimit {
			return true, g.fence(ctx, metadata.Grant{Head: node, Epoch: head.Floor})
		}
	}
	return false, nil
}

// askCore has rank 0 deal with a head, and takes over the outcome.
func (g *reign) askCore(ctx context.Context, op metadata.Op) error {
	if _, err := g.router.Ask(ctx, core, op); err != nil {
		return err
	}
	return g.learnHeads(ctx)
}

func (g *reign) learnHeads(ctx context.Context) error {
	reply, err := g.router.Ask(ctx, core, &metadata.ListHeads{})
	if err != nil {
		return err
	}
	known := g.hosted.Machine.Heads()
	news := slices.DeleteFunc(reply.Heads, func(s metadata.Standing) bool { return known[s.Head].Merge(s) == known[s.Head] })
	if len(news) == 0 {
		return nil
	}
	return g.propose(ctx, &metadata.LearnHeads{Heads: news})
}

func (g *reign) followCore(ctx context.Context) (bool, error) {
	if g.hosted.Rank == core {
		return false, nil
	}
	return false, g.learnHeads(ctx)
}

// fenceEverywhere fences the same incarnation at every rank.
func (r *Router) fenceEverywhere(ctx context.Context, op *metadata.Fence) (*metadata.Reply, error) {
	reply, err := r.Ask(ctx, core, &metadata.ListHeads{})
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(reply.Heads, func(s metadata.Standing) bool { return s.Head == op.Head.Head })
	if i < 0 {
		return new(metadata.Reply), nil
	}
	target := metadata.Grant{Head: op.Head.Head, Epoch: cmp.Or(op.Head.Epoch, reply.Heads[i].Floor)}
	group, ctx := errgroup.WithContext(ctx)
	for _, rank := range r.mesh.Map().Ranks {
		group.Go(func() error {
			_, err := r.Ask(ctx, rank.ID, &metadata.Fence{Head: target})
			return err
		})
	}
	return new(metadata.Reply), group.Wait()
}

// Enlist implements mesh.Enlister.
func (r *Router) Enlist(ctx context.Context, ticket string) (id.Node, error) {
	reply, err := r.Ask(ctx, core, &metadata.Enlist{Ticket: ticket})
	if errors.Is(err, metadata.ErrCrowded) {
		return 0, fmt.Errorf("a cluster takes at most %d mounts and Go clients at once", id.MaxGuests)
	} else if err != nil {
		return 0, err
	}
	return reply.Heads[0].Head, nil
}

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
)

const (
	// headLease is as long as the head believes it to be, plus a margin for clocks that run at different rates.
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
	// fencing is an incarnation that is being fenced, and so gets no more leases.
	fencing id.Epoch
}

func (l *leader) heartbeat(ctx context.Context, from metadata.Grant) (*metadata.Reply, error) {
	if err := l.Confirm(ctx); err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.heads[from.Head]
	if !l.hosted.Machine.Heads()[from.Head].Runs(from.Epoch) || c.fencing == from.Epoch.Incarnation() {
		return &metadata.Reply{Errno: metadata.ErrFenced}, nil
	}
	l.heads[from.Head] = contact{time.Now(), c.fencing}
	return new(metadata.Reply), nil
}

// silence is how long a head has had no lease renewed. The last leader may have
// renewed it until this one began.
func (l *leader) silence(head id.Node) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return min(time.Since(l.heads[head].heard), time.Since(l.Began))
}

// fence ends an incarnation, once its lease has run out and the head has stopped trusting its grants.
func (l *leader) fence(ctx context.Context, target metadata.Grant) error {
	if l.hosted.Rank != core {
		return l.askCore(ctx, &metadata.Fence{Head: target})
	}
	if err := l.Confirm(ctx); err != nil {
		return err
	}
	head := l.hosted.Machine.Heads()[target.Head]
	if target.Epoch == 0 {
		target.Epoch = head.Floor
	}
	if !head.Runs(target.Epoch) {
		return nil
	}
	l.mu.Lock()
	c := l.heads[target.Head]
	l.heads[target.Head] = contact{c.heard, max(c.fencing, target.Epoch.Incarnation())}
	l.mu.Unlock()
	if c.fencing < target.Epoch.Incarnation() {
		l.env.Log.Warn("fencing a head; its clients will send their uncommitted writes again",
			"rank", l.hosted.Rank, "node", target.Head)
	}
	if err := l.pause(ctx, headLease-l.silence(target.Head)); err != nil {
		return err
	}
	return l.propose(ctx, &metadata.Fence{Head: target})
}

// holds reports whether the holder still has the grant, or the opens, that a recall is about.
func (l *leader) holds(op *metadata.Recall) bool {
	head := l.hosted.Machine.Heads()[op.Holder.Head]
	if op.Break.Holder.Head != 0 {
		return head.Runs(op.Holder.Epoch)
	}
	return !head.Ended(op.Holder.Epoch)
}

func (l *leader) recall(ctx context.Context, op *metadata.Recall) error {
	for started := time.Now(); l.holds(op); {
		if _, err := recalls.Call(ctx, l.mesh, op.Holder.Head, op); err == nil {
			return nil
		}
		if l.hosted.Rank != core { // Only rank 0 knows how long the holder has been silent.
			return l.askCore(ctx, op)
		}
		if l.silence(op.Holder.Head) > headLease || time.Since(started) > recallPatience {
			return l.fence(ctx, op.Holder)
		}
		if err := l.pause(ctx, recallPause); err != nil {
			return err
		}
	}
	return nil
}

// fenceAbsent fences a head that has long been gone, so that the sweep can delete its uncommitted objects.
func (l *leader) fenceAbsent(ctx context.Context) (bool, error) {
	for node, head := range l.hosted.Machine.Heads() {
		if l.hosted.Rank == core && head.Attached && node != l.mesh.Self && l.silence(node) > absenceLimit {
			return true, l.fence(ctx, metadata.Grant{Head: node, Epoch: head.Floor})
		}
	}
	return false, nil
}

// askCore has rank 0 deal with a head, and then copies what rank 0 knows of the heads.
func (l *leader) askCore(ctx context.Context, op metadata.Op) error {
	if _, err := l.router.Ask(ctx, core, op); err != nil {
		return err
	}
	return l.learnHeads(ctx)
}

func (l *leader) learnHeads(ctx context.Context) error {
	reply, err := l.router.Ask(ctx, core, &metadata.ListHeads{})
	if err != nil {
		return err
	}
	known := l.hosted.Machine.Heads()
	news := slices.DeleteFunc(reply.Heads, func(s metadata.Standing) bool { return known[s.Head].Merge(s) == known[s.Head] })
	if len(news) == 0 {
		return nil
	}
	return l.propose(ctx, &metadata.LearnHeads{Heads: news})
}

func (l *leader) followCore(ctx context.Context) (bool, error) {
	if l.hosted.Rank == core {
		return false, nil
	}
	return false, l.learnHeads(ctx)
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
	for _, rank := range r.cluster.Map().Ranks {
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
	}
	if err != nil {
		return 0, err
	}
	return reply.Heads[0].Head, nil
}

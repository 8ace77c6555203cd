package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/placement"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	repairInterval = 5 * time.Second
	repairPause    = 100 * time.Millisecond
	repairWidth    = 4 // peers at once
	// An offer is cut off at either bound, and takes no longer than offerTimeout.
	offerObjects = 512
	offerBytes   = 64 << 20
	offerTimeout = time.Minute
	// damageRetry is how long a damaged object with no good copy is left before the next try.
	damageRetry = time.Minute
)

// round is one pass over all that this node holds, under one map.
type round struct {
	server     *Server
	table      *placement.Table
	began      time.Time
	hasSurplus bool

	// mu guards the counts, which fall as the work is done.
	mu                        sync.Mutex
	lacking, surplus, damaged int64
}

func (s *Server) repairForever(ctx context.Context) {
	for ctx.Err() == nil {
		changed := s.mesh.Changed()
		r := &round{server: s, began: time.Now()}
		s.placementMu.Lock() // This waits for every put that was accepted under an older map.
		r.table = s.Servers.Placement()
		s.placementMu.Unlock()
		s.rounds.begin(r)
		if err := r.run(ctx); err != nil {
			s.Env.Log.Debug("a round of repair fell short", "error", err)
		}
		s.rounds.end(r)
		_ = chore.Sleep(ctx, repairPause)
		select {
		case <-ctx.Done():
		case <-changed:
		case <-s.rounds.wanted:
		case <-time.After(repairInterval):
		}
	}
}

func (r *round) count(counter *int64, change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*counter = max(*counter+int64(change), 0)
}

func (r *round) run(ctx context.Context) error {
	damagedErr := r.repairDamaged(schedule.With(ctx, schedule.Repair))
	var surplus []groupWork
	for group, summary := range r.server.Store.Summaries() {
		if !r.table.Of(group).Has(r.server.mesh.Self) {
			surplus = append(surplus, groupWork{group, summary.Count})
			r.count(&r.surplus, int(summary.Count))
		}
	}
	r.hasSurplus = len(surplus) > 0
	var peers errgroup.Group
	peers.SetLimit(repairWidth)
	for _, n := range r.table.Map.Offering(topology.Store) {
		if n.ID != r.server.mesh.Self {
			peers.Go(func() error { return r.repairPeer(ctx, n.ID) })
		}
	}
	// Missing copies matter more than misplaced ones, so those go first.
	peersErr := peers.Wait()
	surplusErr := r.inBatches(surplus, func(entries []store.Entry) error { return r.handOver(ctx, entries) })
	return errors.Join(damagedErr, peersErr, surplusErr)
}

// purpose says how urgent an offer is, by whether the copies that peers lack are lost or only on other servers.
// It is worked out for each offer, because a node that has just joined is not heard at once.
func (r *round) purpose() schedule.Purpose {
	down := 0
	moving := r.hasSurplus
	for _, n := range r.table.Map.With(topology.Store) {
		if !r.server.mesh.Hears(n.ID) {
			down++
		}
		moving = moving || n.Intent != topology.Stay
	}
	switch {
	case down == 0 && moving:
		return schedule.Rebalance
	case r.table.Target-max(down, 1) <= 1:
		return schedule.LastCopy
	}
	return schedule.Repair
}

func (r *round) offerTo(ctx context.Context, peer id.Node, entries []store.Entry) (receipts, error) {
	return r.server.offer(schedule.With(ctx, r.purpose()), r.table, peer, entries)
}

// repairPeer offers a peer the objects of the groups in which it differs.
func (r *round) repairPeer(ctx context.Context, peer id.Node) error {
	tasks, err := r.server.differing(ctx, r.table, peer)
	uncounted := 0
	for _, t := range tasks {
		uncounted += int(t.count)
	}
	r.count(&r.lacking, uncounted)
	if err != nil {
		return err
	}
	err = r.inBatches(tasks, func(entries []store.Entry) error {
		answer, err := r.offerTo(ctx, peer, entries)
		if err != nil {
			return err
		}
		stillLacking := len(pick(entries, answer, lacking))
		settled := min(len(entries), uncounted)
		r.count(&r.lacking, stillLacking-settled)
		uncounted -= settled
		return r.server.delete(ctx, pick(entries, answer, dead))
	})
	if err == nil {
		r.count(&r.lacking, -uncounted) // They have been deleted meanwhile.
	}
	return err
}

// handOver offers surplus objects to the servers that should hold them, and deletes those that all of them have.
func (r *round) handOver(ctx context.Context, entries []store.Entry) error {
	confirmations := map[id.Object]int{}
	var failures []error
	for _, n := range r.table.Map.Offering(topology.Store) {
		theirs := slices.DeleteFunc(slices.Clone(entries), func(e store.Entry) bool {
			return !r.table.Of(e.Object.Group).Has(n.ID)
		})
		if len(theirs) == 0 {
			continue
		}
		answer, err := r.offerTo(ctx, n.ID, theirs)
		for _, name := range slices.Concat(pick(theirs, answer, held), pick(theirs, answer, dead)) {
			confirmations[name]++
		}
		failures = append(failures, err)
	}
	var confirmed []id.Object
	for name, count := range confirmations {
		if count == r.table.Target {
			confirmed = append(confirmed, name)
		}
	}
	r.server.placementMu.Lock()
	defer r.server.placementMu.Unlock()
	if r.outdated() {
		return errOtherMap
	}
	r.count(&r.surplus, -len(confirmed))
	if err := errors.Join(failures...); err != nil {
		r.server.Env.Log.Debug("cannot hand objects over", "error", err)
	}
	return cmp.Or(ctx.Err(), r.server.delete(ctx, confirmed))
}

func (r *round) outdated() bool {
	return r.server.Servers.Placement().Map.Version != r.table.Map.Version
}

func (s *Server) offer(ctx context.Context, under *placement.Table, to id.Node, entries []store.Entry) (receipts, error) {
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	o := &offered{Version: under.Map.Version, From: s.mesh.Self, Entries: entries, Purpose: schedule.Of(ctx).String()}
	answer, err := offer.Call(ctx, s.mesh, to, o)
	if err != nil {
		return nil, err
	}
	return *answer, nil
}

func (s *Server) delete(ctx context.Context, objects []id.Object) error {
	if len(objects) == 0 {
		return nil
	}
	return s.Store.Delete(ctx, objects)
}

// pick returns the objects that got one kind of receipt.
func pick(entries []store.Entry, answer receipts, wanted receipt) (names []id.Object) {
	for i, got := range answer[:min(len(answer), len(entries))] {
		if got == wanted {
			names = append(names, entries[i].Object)
		}
	}
	return names
}

// inBatches visits the objects of some groups, an offer's worth at a time.
func (r *round) inBatches(tasks []groupWork, visit func([]store.Entry) error) (failure error) {
	var batch []store.Entry
	size := 0
	for _, t := range tasks {
		err := r.server.Store.List(t.group, func(e store.Entry) bool {
			batch = append(batch, e)
			size += int(e.Size)
			if len(batch) >= offerObjects || size >= offerBytes {
				failure = visit(batch)
				batch = nil
				size = 0
			}
			return failure == nil
		})
		if err := cmp.Or(err, failure); err != nil {
			return err
		}
	}
	if len(batch) == 0 {
		return nil
	}
	return visit(batch)
}

// repairDamaged replaces the damaged copies here.
func (r *round) repairDamaged(ctx context.Context) error {
	failed := map[id.Object]time.Time{}
	err := r.server.Store.Damaged(func(e store.Entry) bool {
		last, known := r.server.unrepairable[e.Object]
		if known && time.Since(last) < damageRetry {
			failed[e.Object] = last
		} else {
			err := r.server.fetch(ctx, e, r.server.mesh.Self)
			if err == nil {
				r.server.Env.Log.Info("mended a damaged copy of an object", "inode", e.Object.Inode)
				return true
			}
			if !errors.Is(err, object.ErrUnavailable) && len(failed) < offerObjects {
				failed[e.Object] = time.Now()
			}
		}
		r.count(&r.damaged, 1)
		return ctx.Err() == nil
	})
	r.server.unrepairable = failed
	return err
}

package rank

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/metadata"
)

const (
	locationSlots = 1 << 17
	rankBits      = 16
	// refreshInterval is the least time between two reads of the split points.
	refreshInterval = time.Second
	// minterPatience is how long the state may take to tell of a new block of numbers.
	minterPatience = 2 * time.Second
)

// locations remembers the ranks of the inodes that have left the rank that minted
// them. It only ever gives a hint: if the hinted rank does not know the inode, the minter is asked.
type locations struct {
	slots [locationSlots]atomic.Uint64
	// versions are those of the split points that have been read, by rank.
	versions [topology.MaxRanks]atomic.Uint64
	outdated chan struct{}
}

func (l *locations) find(ino id.Inode) (rank id.Rank, known bool) {
	slot := l.slots[ino%locationSlots].Load()
	return id.Rank(slot % (1 << rankBits)), id.Inode(slot>>rankBits) == ino
}

func (l *locations) set(ino id.Inode, rank id.Rank) {
	l.slots[ino%locationSlots].Store(uint64(ino)<<rankBits | uint64(rank))
}

func (l *locations) noteVersion(rank id.Rank, version uint64) {
	if version > l.versions[rank].Load() {
		select {
		case l.outdated <- struct{}{}:
		default:
		}
	}
}

// Run reads the split points whenever a reply shows a newer version, until ctx ends. No request waits for it.
func (r *Router) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.locations.outdated:
		}
		read, cancel := context.WithTimeout(ctx, refreshInterval)
		all, _ := r.cluster.Splits(read) // The next reply asks again.
		for _, splits := range all {
			if r.locations.versions[splits.Rank].Swap(splits.Version) != splits.Version {
				for _, dir := range splits.Dirs {
					r.learn(dir, splits.Rank)
				}
			}
		}
		<-read.Done() // The timeout also spaces the reads out.
		cancel()
	}
}

func (r *Router) learn(ino id.Inode, rank id.Rank) {
	guess, known := r.locations.find(ino)
	if !known {
		guess, known = r.cluster.State().Minter(ino)
	}
	if ino != 0 && (!known || guess != rank) {
		r.locations.set(ino, rank)
	}
}

func (r *Router) learnFrom(reply *metadata.Reply, target id.Inode, rank id.Rank) {
	if reply.Errno == metadata.ErrStale {
		return
	}
	r.learn(target, rank)
	if reply.Node.After.Known() && !reply.Replayed && reply.Settles == nil {
		r.learn(reply.Node.After.Inode, rank)
	}
	for i := range reply.Entries {
		if a := &reply.Entries[i].Attr; a.Known() {
			r.learn(a.Inode, rank)
		}
	}
}

// follow delivers a request by way of any forwards, and says which rank answered.
func (r *Router) follow(ctx context.Context, request *metadata.Request) (reply *metadata.Reply, rank id.Rank, err error) {
	target := request.Op.Target()
	if target == 0 {
		reply, err = r.ask(ctx, core, request)
		return reply, core, err
	}
	if _, recalling := request.Op.(*metadata.Recall); recalling { // No rank redirects a recall, so its owner is found first.
		rank, err = r.Owner(ctx, target)
		if err == nil || errors.Is(err, metadata.ErrStale) {
			reply, err = r.ask(ctx, rank, request)
		}
		return reply, rank, err
	}
	rank, hinted := r.locations.find(target)
	if !hinted {
		rank, err = r.minter(ctx, target)
	}
	for hops := 0; err == nil; hops++ {
		reply, err = r.ask(ctx, rank, request)
		switch {
		case err != nil:
		case reply.Errno == metadata.ErrMoved:
			rank = reply.Rank
			err = r.pauseAfter(ctx, hops)
		case reply.Errno == metadata.ErrStale && hinted:
			hinted = false
			rank, err = r.minter(ctx, target)
		default:
			r.learnFrom(reply, target, rank)
			return reply, rank, nil
		}
	}
	return nil, rank, err
}

// pauseAfter slows a request that two ranks pass to and fro, as they do until the target hears of a switch.
func (r *Router) pauseAfter(ctx context.Context, hops int) error {
	if hops < 2 {
		return nil
	}
	return r.mesh.Pause(ctx, min(time.Duration(hops)*time.Millisecond, maxRoutePause))
}

// minter returns a rank that has an inode or a forward for it, unless the inode is gone.
func (r *Router) minter(ctx context.Context, ino id.Inode) (rank id.Rank, err error) {
	known := false
	isKnown := func() bool {
		rank, known = r.cluster.State().Minter(ino)
		return known
	}
	if isKnown() {
		return rank, nil
	}
	if err := r.mesh.AwaitTouch(ctx); err != nil {
		return 0, err
	}
	wait, cancel := context.WithTimeout(ctx, minterPatience)
	defer cancel()
	if r.mesh.Await(wait, isKnown) == nil {
		return rank, nil
	}
	// A recovery of etcd has lost the record of who drew the number, so every rank is asked.
	for _, candidate := range r.cluster.Map().Ranks {
		reply, err := r.ask(ctx, candidate.ID, &metadata.Request{Op: &metadata.GetAttr{Inode: ino}})
		if err != nil || reply.Errno != metadata.ErrStale {
			return candidate.ID, err
		}
	}
	return core, nil
}

// Owner returns the rank that has an inode.
func (r *Router) Owner(ctx context.Context, ino id.Inode) (id.Rank, error) {
	reply, rank, err := r.follow(ctx, &metadata.Request{Op: &metadata.GetAttr{Inode: ino}})
	if err != nil {
		return 0, err
	}
	return rank, reply.Err()
}

// Judge returns the fate of each object. It ignores the cached locations, because a wrong answer would delete data.
func (r *Router) Judge(ctx context.Context, objects []id.Object) ([]id.Fate, error) {
	fates := make([]id.Fate, len(objects))
	pending := map[id.Rank][]int{} // indexes of objects, by the rank to ask
	for i, o := range objects {
		rank, err := r.minter(ctx, o.Inode)
		if err != nil {
			return nil, err
		}
		pending[rank] = append(pending[rank], i)
	}
	for hops := 0; len(pending) > 0; hops++ {
		next := map[id.Rank][]int{}
		for rank, places := range pending {
			op := new(metadata.Judge)
			for _, i := range places {
				op.Objects = append(op.Objects, objects[i])
			}
			reply, err := r.Ask(ctx, rank, op)
			if err != nil {
				return nil, err
			}
			for j, i := range places {
				fates[i] = reply.Fates[j]
				if reply.Ranks[j] != rank {
					next[reply.Ranks[j]] = append(next[reply.Ranks[j]], i)
				}
			}
		}
		pending = next
		if len(pending) > 0 {
			if err := r.pauseAfter(ctx, hops); err != nil {
				return nil, err
			}
		}
	}
	return fates, nil
}

// Path returns where an inode is, as SHARE/PATH, or SHARE/PATH:STREAM.
func (r *Router) Path(ctx context.Context, ino id.Inode) (string, error) {
	chain, err := metadata.Ancestry(ctx, r, ino)
	if err != nil {
		return "", err
	}
	top := chain[len(chain)-1]
	share := r.cluster.Shares().ByID(top.Attr.Share)
	if share == nil || share.Root != top.Inode {
		return "", metadata.ErrNotFound
	}
	path := []byte(share.Name)
	for _, e := range slices.Backward(chain[:len(chain)-1]) {
		switch {
		case !e.Attr.Hidden:
			path = append(path, '/')
		case e.Attr.Type == metadata.Directory:
			path = append(path, ':')
		}
		path = append(path, e.Name...)
	}
	return string(path), nil
}

package replica

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// A leader can mark an entry for a digest. Each replica then hashes its whole namespace as it is
// right after that entry, from a Pebble snapshot and off the loop. A running hash of the writes
// would cost every command something, and would miss whatever differed before it began.

// digestSlice is how many bytes are hashed between two rests.
const digestSlice = 4 << 20

// Digest is the hash of a namespace's keys and values.
type Digest uint64

// DigestID names the entry at which digests are taken. Zero is none.
type DigestID uint64

// digestRun is the taking of one digest.
type digestRun struct {
	id     DigestID
	cancel context.CancelFunc
	done   chan struct{} // closed once sum and err are set
	sum    Digest
	err    error
}

// digests keeps a replica's latest run, as a leader asks for only one at a time.
type digests struct {
	mu     sync.Mutex // guards the rest
	latest *digestRun
	begun  chan struct{} // if not nil, closed when the next run begins
}

func (d *digests) begin(run *digestRun) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.latest != nil {
		d.latest.cancel()
	}
	d.latest = run
	if d.begun != nil {
		close(d.begun)
		d.begun = nil
	}
}

// void withdraws the latest digest, which is of a namespace that has been replaced.
func (d *digests) void() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.latest == nil {
		return
	}
	d.latest.cancel()
	withdrawn := &digestRun{id: d.latest.id, cancel: d.latest.cancel, done: make(chan struct{})}
	withdrawn.err = errors.New("the replica has been replaced since that entry")
	close(withdrawn.done)
	d.latest = withdrawn
}

// find returns a run, or else a channel that is closed when it is worth looking again.
func (d *digests) find(wanted DigestID) (*digestRun, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.latest != nil && d.latest.id == wanted {
		return d.latest, nil
	}
	if d.begun == nil {
		d.begun = make(chan struct{})
	}
	return nil, d.begun
}

// RequestDigests commits an entry at which every replica takes a digest. The rank must have format 2.
func (l *Leadership) RequestDigests(ctx context.Context) (DigestID, error) {
	digest := DigestID(rand.Uint64() | 1)
	_, err := l.submit(ctx, &proposal{digest: digest})
	return digest, err
}

// Digest waits until the replica has applied a marked entry, and has hashed its namespace.
func (r *Replica) Digest(ctx context.Context, wanted DigestID) (Digest, error) {
	run, begun := r.digests.find(wanted)
	for run == nil {
		select {
		case <-begun:
			run, begun = r.digests.find(wanted)
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	select {
	case <-run.done:
		return run.sum, run.err
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// takeDigest starts to hash the namespace as it is now.
func (l *loop) takeDigest(digest DigestID) {
	ctx, cancel := context.WithCancel(l.ctx)
	run := &digestRun{id: digest, cancel: cancel, done: make(chan struct{})}
	l.digests.begin(run)
	state := l.DB.NewSnapshot()
	l.work.Go(func() {
		defer close(run.done)
		defer state.Close()
		defer cancel()
		run.sum, run.err = hashNamespace(ctx, state, l.Rank)
	})
}

// hashNamespace rests for as long as it works, so that it takes at most half of a processor from clients.
func hashNamespace(ctx context.Context, state pebble.Reader, rank id.Rank) (Digest, error) {
	hash := xxhash.New()
	var lengths []byte
	sliceSize := 0
	sliceBegan := time.Now()
	start, end := namespace.Span(rank)
	err := disk.Scan(state, start, end, func(key, value []byte) bool {
		lengths = binary.AppendUvarint(lengths[:0], uint64(len(key)))
		lengths = binary.AppendUvarint(lengths, uint64(len(value)))
		for _, part := range [...][]byte{lengths, key, value} {
			n, _ := hash.Write(part) // It cannot fail.
			sliceSize += n
		}
		if sliceSize < digestSlice {
			return true
		}
		stopped := chore.Sleep(ctx, time.Since(sliceBegan))
		sliceSize = 0
		sliceBegan = time.Now()
		return stopped == nil
	})
	if err != nil {
		return 0, err
	}
	return Digest(hash.Sum64()), ctx.Err()
}

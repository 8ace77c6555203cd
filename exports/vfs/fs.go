// Package vfs is the file system that every protocol serves. It joins the ranks
// and the object servers, gathers writes, and reads ahead.
//
// Invariants:
//   - Writes are buffered only under the file's grant, and every attribute that
//     leaves this package includes them.
//   - An object is durable before the command that refers to it is sent, and a
//     file's batches are committed in the order that they were written.
//   - If an acknowledged write is dropped, the write verifier changes first.
//   - Whatever could forbid a write recalls the grant first, so a head checks
//     its writes against the lock table as it last saw it.
//   - An error that is an Errno is definite. After any other, the operation
//     may have happened, and the client must be left to send it again.
//
// Locking, outermost first: file.gate, the table's mutex, file.mu. No gate is
// held while waiting for another head.
package vfs

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/metadata"
)

// MinWriteBuffer is the smallest write buffer that holds any one write.
const MinWriteBuffer = 2 * object.MaxSize

// maxPolls bounds the lock tables that a head waits on at once.
const maxPolls = 1024

// maxUploading bounds the sealed copies that exist beside the write buffer.
const maxUploading = 4 * object.MaxSize

// Config is what an FS runs on.
type Config struct {
	Meta        *metadata.Client
	Data        *dataplane.Client
	Mesh        *mesh.Mesh
	WriteBuffer int // bytes
	Log         *slog.Logger
}

// Caller is who makes a call.
type Caller struct {
	Cred     Cred
	ReadOnly bool
	// Share is the one that the call came through, whose rules hold for the inodes that it makes.
	Share *Share
	// Hold is a file that the caller has open, and that outlives its last name until LetGo.
	Hold Inode
	// Call, if set, makes a retransmission get the first answer.
	Call CallID
	// Via is the handle through which the call is made. Its rights were checked when it was opened.
	Via *Handle
	// Lasting commands go on when their context ends, so that their outcome is known.
	Lasting bool
	// Patience, if set, is how long the call waits for a lease before it fails with ErrDelayed.
	Patience time.Duration
	// OnWait, if set, is called whenever the call has to wait for another client.
	OnWait func()
	// Message, if set, holds the data of a Write, which may share it in place of making a copy.
	Message *buffer.Buffer
}

// FS is one head's view of all the shares. It is safe for concurrent use.
type FS struct {
	meta *metadata.Client
	data *dataplane.Client
	mesh *mesh.Mesh
	log  *slog.Logger

	files      table
	handles    handles
	watches    watches
	feed       feed
	awaiting   singleflight.Group
	polls      *semaphore.Weighted
	budget     budget
	allowances allowances
	uploading  *semaphore.Weighted
	streams    streams
	walks      walks
	walking    *semaphore.Weighted
	cutUp      cutUp
	counters   counters

	serial    atomic.Uint64 // of the last object
	losses    atomic.Uint64 // starts at random, and counts dropped batches
	lastFreed atomic.Pointer[time.Time]

	// Background work runs under life, and Close waits for it.
	life context.Context
	end  context.CancelFunc
	work sync.WaitGroup
	// lasting is for the calls that outlive their clients.
	lasting context.Context
	abandon context.CancelFunc
}

// New starts a head's background work. It attaches to the ranks when it can.
func New(c Config) *FS {
	fs := &FS{
		meta: c.Meta, data: c.Data, mesh: c.Mesh, log: c.Log,
		files:      table{files: map[id.Inode]*file{}},
		budget:     budget{room: semaphore.NewWeighted(int64(max(c.WriteBuffer, MinWriteBuffer)))},
		allowances: allowances{all: map[ShareID]*allowance{}},
		uploading:  semaphore.NewWeighted(maxUploading),
		walking:    semaphore.NewWeighted(maxWalks),
		cutUp:      cutUp{files: map[Inode]suspect{}},
		polls:      semaphore.NewWeighted(maxPolls),
		handles:    handles{all: map[handleKey]*Handle{}, durable: map[*Handle]bool{}},
		watches:    watches{byDir: map[Inode][]*Watch{}, shares: map[ShareID]int{}, deep: map[ShareID]int{}},
		feed:       feed{next: rand.Uint64()>>1 + 1, followers: map[id.Node]chan struct{}{}},
	}
	fs.declareMetrics()
	fs.serial.Store(uint64(rand.Uint32()))
	fs.losses.Store(rand.Uint64())
	fs.life, fs.end = context.WithCancel(context.Background())
	fs.lasting, fs.abandon = context.WithCancel(fs.life)
	readFeed.Handle(fs.mesh, fs.feed.read)
	fs.work.Go(func() { fs.every(tendInterval, fs.tendFeeds) })
	fs.work.Go(func() { fs.every(cleanAfter/2, fs.cleanHandles) })
	fs.work.Go(func() { fs.every(tendInterval, fs.tend) })
	fs.work.Go(func() { fs.every(tendInterval, fs.rewriteDue) })
	fs.work.Go(func() { fs.every(roundInterval, fs.returnIdle) })
	fs.work.Go(func() {
		fs.heartbeat()
		fs.every(metadata.HeartbeatInterval, fs.heartbeat)
	})
	return fs
}

// Abandon ends the calls that would go on without their clients, for a head that is stopping.
func (fs *FS) Abandon() { fs.abandon() }

// Close commits all buffered writes, as far as ctx allows, and stops. No call
// may be in progress or follow.
func (fs *FS) Close(ctx context.Context) error {
	defer fs.work.Wait()
	defer fs.end()
	var failures []error
	fs.flushAll()
	for _, f := range fs.files.all() {
		if err := fs.drain(ctx, f); err != nil {
			return err
		}
		failures = append(failures, f.takeLoss())
		fs.dropGrant(f)
	}
	ctx, cancel := context.WithTimeout(ctx, metadata.HeadLease/2)
	defer cancel()
	_ = fs.meta.ReturnIdle(ctx) // Failing that, the next head that wants one fences this one.
	return errors.Join(failures...)
}

// Shares returns the shares as they are now.
func (fs *FS) Shares() *Shares { return fs.mesh.Shares() }

// Share returns the share of a handle. A head that has been away waits for news
// before it calls one stale.
func (fs *FS) Share(ctx context.Context, share ShareID) (*Share, error) {
	if found := fs.Shares().ByID(share); found != nil {
		return found, nil
	}
	if err := fs.mesh.AwaitTouch(ctx); err != nil {
		return nil, err
	}
	if found := fs.Shares().ByID(share); found != nil {
		return found, nil
	}
	return nil, ErrStale
}

// Capacity returns the total and the free bytes.
func (fs *FS) Capacity() (total, free uint64) {
	total, free = fs.data.Capacity()
	return total, free - min(free, uint64(fs.budget.used.Load()))
}

// Buffered returns the memory that uncommitted writes take.
func (fs *FS) Buffered() int64 { return fs.budget.used.Load() }

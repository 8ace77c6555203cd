// Package replica runs one member of a rank: the namespace state machine behind
// etcd's Raft library, with the log and the state in one Pebble database.
//
// A command is answered only after its entry is synced and applied. Commands
// that arrive during a sync share the next entry and the next sync. Applying
// needs no sync of its own, because a restart replays the log.
//
// Locking: the goroutine in Run owns the Raft node and the log. Callers reach
// it through a bounded channel, and read its status from an atomic pointer.
package replica

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// ErrNotLeader means that the request should go to the rank's leader. A command
// may still be carried out, so it must be sent again under the same CallID.
var ErrNotLeader = errors.New("this node does not lead the rank")

const (
	maxQueued     = 1024    // commands waiting for the loop
	maxEntrySize  = 1 << 20 // a soft bound: one command may exceed it
	maxInProgress = 32 << 20
)

// Config names a replica and what it runs on.
type Config struct {
	Rank id.Rank
	Node id.Node
	Disk *disk.Disk
	DB   *disk.DB
	Log  *slog.Logger
}

// Status is a replica's view of its rank.
type Status struct {
	Leader id.Node // zero if unknown
	Term   uint64
	// Serving means that this replica leads, and has applied all that its predecessors committed.
	Serving bool
	Members Members
}

// Replica is one member of a rank.
type Replica struct {
	Config
	Machine *namespace.Machine

	proposals chan *proposal
	stopped   chan struct{}
	status    atomic.Pointer[Status]

	// Owned by the loop.
	raft    *raft.RawNode
	log     *log
	pending []proposed
}

type proposal struct {
	encoded []byte
	reply   chan *metadata.Reply // closed if the outcome is unknown
}

// proposed is the callers of one entry that this replica appended as leader.
type proposed struct {
	term      uint64
	proposals []*proposal
}

// Found creates a rank whose only member is the configured node, unless the
// database already has the rank.
func Found(c Config) error {
	keys := keyspace(c.Rank)
	if exists, err := disk.Load(c.DB, keys.table(appliedTable), &applied{}); exists || err != nil {
		return err
	}
	// The log starts as if truncated, so a later member begins with a snapshot
	// and learns the first members from it.
	start := position{Index: 1, Term: 1}
	w := disk.Writer{Batch: c.DB.NewBatch()}
	w.Put(keys.table(appliedTable), &applied{start, Members{Voters: []id.Node{c.Node}}})
	w.Put(keys.table(truncatedTable), &start)
	w.Put(keys.table(hardStateTable), &hardState{Term: start.Term, Commit: start.Index})
	return c.DB.Commit(w.Batch, pebble.Sync)
}

// Open loads a replica, which does nothing until Run.
func Open(c Config) (*Replica, error) {
	r := &Replica{Config: c, proposals: make(chan *proposal, maxQueued), stopped: make(chan struct{})}
	var err error
	if r.log, err = openLog(c.DB, keyspace(c.Rank)); err != nil {
		return nil, fmt.Errorf("load the log of rank %d: %w", c.Rank, err)
	}
	if r.log.applied.Index == 0 {
		return nil, fmt.Errorf("%s does not hold rank %d; restore that directory", c.Disk.Path("metadata"), c.Rank)
	}
	r.raft, err = raft.NewRawNode(&raft.Config{
		ID:                        uint64(c.Node),
		ElectionTick:              electionTicks,
		HeartbeatTick:             1,
		Storage:                   r.log,
		Applied:                   r.log.applied.Index,
		MaxSizePerMsg:             maxEntrySize,
		MaxCommittedSizePerReady:  4 * maxEntrySize,
		MaxUncommittedEntriesSize: maxInProgress,
		MaxInflightMsgs:           256,
		MaxInflightBytes:          8 * maxEntrySize,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		Logger:                    &raft.DefaultLogger{Logger: slog.NewLogLogger(c.Log.Handler(), slog.LevelDebug)},
	})
	if err != nil {
		return nil, err
	}
	r.status.Store(&Status{Members: r.log.applied.Members})
	r.Machine, err = namespace.Open(c.DB, c.Rank)
	return r, err
}

// Status returns the replica's latest view.
func (r *Replica) Status() Status { return *r.status.Load() }

// Do answers a request, linearizably, if this replica leads the rank.
func (r *Replica) Do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	if !r.status.Load().Serving {
		return nil, ErrNotLeader
	}
	if _, isQuery := request.Op.(metadata.Query); isQuery {
		return r.Machine.Query(request)
	}
	p := &proposal{
		encoded: wire.Append(make([]byte, 0, 192), &payload{Requests: []metadata.Request{*request}}),
		reply:   make(chan *metadata.Reply, 1),
	}
	select {
	case r.proposals <- p:
	case <-r.stopped:
	case <-ctx.Done():
	}
	select {
	case reply, known := <-p.reply:
		if known {
			return reply, nil
		}
	case <-r.stopped:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return nil, ErrNotLeader
}

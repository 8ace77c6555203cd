// Package replica runs one member of a rank: the namespace state machine behind
// etcd's Raft library, with the log and the state in one Pebble database.
//
// A command is answered only after its entry is synced on a majority and
// applied here. Commands that arrive during a sync share the next entry and the
// next sync. Applying needs no sync of its own, because a restart replays the log.
//
// Locking: the goroutine in Run owns the Raft node and the log, and never waits
// for a sync or a peer. Callers reach it through bounded channels, and read its
// status from an atomic pointer.
package replica

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// ErrNotLeader means that the request should go to the rank's leader. A command
// may still be carried out, so it must be sent again under the same CallID.
var ErrNotLeader = errors.New("this node does not lead the rank")

const (
	maxQueued     = 1024    // commands, or messages, waiting for the loop
	maxEntrySize  = 1 << 20 // a soft bound: one command may exceed it
	maxInProgress = 32 << 20
)

// Peers is a replica's way to the others.
type Peers interface {
	Map() *topology.Map
	// Format returns the cluster's, which every member handles.
	Format() wire.Format
	Hears(id.Node) bool
	// Cramped reports whether a node has no room for metadata.
	Cramped(id.Node) bool
	// Send queues a message, and reports whether it could.
	Send(id.Rank, *raftpb.Message) bool
	// SendSnapshot returns once the receiver has the state.
	SendSnapshot(ctx context.Context, rank id.Rank, m *raftpb.Message, state pebble.Reader) error
}

// Config names a replica and what it runs on.
type Config struct {
	Rank  id.Rank
	Node  id.Node
	Disk  *disk.Disk
	DB    *disk.DB
	Peers Peers
	Env   *coordination.Env
	// Distort, if set, lets a test change each command before this replica applies it.
	Distort func(*metadata.Request)
}

// Replica is one member of a rank.
type Replica struct {
	Config
	Machine *namespace.Machine

	proposals chan *proposal
	inbox     chan *raftpb.Message
	snapshots chan *incoming
	errands   chan errand
	digests   digests
	damage    chan error // from a query that could not read the disk
	resigning atomic.Bool
	status    atomic.Pointer[Status]
	log       *log

	// upToDate is the end of its sublease. It is nil unless the replica has applied all that may be committed.
	upToDate atomic.Pointer[time.Time]
	// lastAsked is when it last asked for a sublease, and ticksToAsk is for how long it will go on asking.
	lastAsked  atomic.Pointer[time.Time]
	ticksToAsk atomic.Int32
}

// Open loads a replica, which does nothing until Run. If the database does not
// have the rank, the replica waits for a leader's snapshot.
func Open(c Config) (*Replica, error) {
	r := &Replica{
		Config:    c,
		proposals: make(chan *proposal, maxQueued),
		inbox:     make(chan *raftpb.Message, maxQueued),
		snapshots: make(chan *incoming),
		errands:   make(chan errand),
		damage:    make(chan error, 1),
	}
	var err error
	r.log, err = openLog(c.DB, keyspace(c.Rank))
	if err != nil {
		return nil, fmt.Errorf("load the log of rank %d: %w", c.Rank, err)
	}
	r.status.Store(r.log.idleStatus())
	r.Machine, err = namespace.Open(c.DB, c.Rank)
	return r, err
}

// Deliver passes on a peer's message. It drops one if the inbox is full, as Raft tolerates loss.
func (r *Replica) Deliver(m *raftpb.Message) {
	select {
	case r.inbox <- m:
	default:
	}
}

// Resign has the replica hand the lead to another, whenever it has it, and let its sublease run out.
func (r *Replica) Resign() { r.resigning.Store(true) }

// errand is rare work that needs the loop's own state. Its error ends Run.
type errand struct {
	do   func(*loop) error
	done chan error
}

// inLoop has the loop run an errand. It returns ctx's error only if that has not begun.
func (r *Replica) inLoop(ctx context.Context, do func(*loop) error) error {
	e := errand{do: do, done: make(chan error, 1)}
	select {
	case r.errands <- e:
		return <-e.done
	case <-ctx.Done():
		return ctx.Err()
	}
}

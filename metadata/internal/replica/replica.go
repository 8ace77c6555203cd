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
	"log/slog"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3/raftpb"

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
	Log   *slog.Logger
}

// Status is a replica's view of its rank.
type Status struct {
	Leader  id.Node // zero if unknown
	Members Members // none until the replica has received a snapshot
	// Reign is set while this replica leads, and has applied all that its predecessors committed.
	Reign *Reign
	// Current are the members that a leader knows to be up to date.
	Current []id.Node
}

// Replica is one member of a rank.
type Replica struct {
	Config
	Machine *namespace.Machine

	proposals chan *proposal
	inbox     chan *raftpb.Message
	snapshots chan *incoming
	damage    chan error
	resigning atomic.Bool
	status    atomic.Pointer[Status]
	log       *log

	// upToDate is the end of its sublease, while it has applied all that may be committed.
	upToDate  atomic.Pointer[time.Time]
	lastAsked atomic.Pointer[time.Time]
	wanted    atomic.Int32 // ticks
}

// Reign is one term in which a replica serves. Whatever is asked of it is done
// in that term or not at all, so a leader's memory need not outlive it.
type Reign struct {
	// Context ends with the reign.
	context.Context
	Began time.Time

	ageThen time.Duration
	replica *Replica
	term    uint64
	end     context.CancelFunc
	lease   atomic.Pointer[time.Time]
}

type proposal struct {
	term    uint64
	encoded []byte               // empty for a barrier
	reply   chan *metadata.Reply // closed if the outcome is unknown
}

// Open loads a replica, which does nothing until Run. If the database does not
// have the rank, the replica waits for a leader's snapshot.
func Open(c Config) (*Replica, error) {
	r := &Replica{
		Config: c, proposals: make(chan *proposal, maxQueued), inbox: make(chan *raftpb.Message, maxQueued), snapshots: make(chan *incoming),
		damage: make(chan error, 1),
	}
	var err error
	r.log, err = openLog(c.DB, keyspace(c.Rank))
	if err != nil {
		return nil, fmt.Errorf("load the log of rank %d: %w", c.Rank, err)
	}
	r.status.Store(&Status{Members: r.log.applied.Members})
	r.Machine, err = namespace.Open(c.DB, c.Rank)
	return r, err
}

// Status returns the replica's latest view.
func (r *Replica) Status() *Status { return r.status.Load() }

// Deliver passes on a peer's message. Raft makes up for one that does not fit.
func (r *Replica) Deliver(m *raftpb.Message) {
	select {
	case r.inbox <- m:
	default:
	}
}

// Resign has the replica hand the lead to another, whenever it has it, and let its sublease run out.
func (r *Replica) Resign() { r.resigning.Store(true) }

// Do answers a request, linearizably.
func (g *Reign) Do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	if _, isQuery := request.Op.(metadata.Query); !isQuery {
		return g.propose(ctx, wire.Append(make([]byte, 0, 192), &payload{Requests: []metadata.Request{*request}}))
	}
	if err := g.Confirm(ctx); err != nil {
		return nil, err
	}
	reply, err := g.replica.Machine.Query(request)
	if (pebble.IsCorruptionError(err) || errors.Is(err, syscall.EIO)) && len(g.replica.Status().Members.Voters) > 1 {
		select { // The others have what this disk has lost, so one of them must lead.
		case g.replica.damage <- err:
		default:
		}
		return nil, ErrNotLeader
	}
	return reply, err
}

// Confirm makes sure that no other replica led when it was called, so that the
// machine has every command that had been answered by then.
func (g *Reign) Confirm(ctx context.Context) error {
	if until := g.lease.Load(); until != nil && !metadata.Lapsed(*until) {
		return nil
	}
	_, err := g.propose(ctx, nil)
	return err
}

func (g *Reign) propose(ctx context.Context, encoded []byte) (*metadata.Reply, error) {
	p := &proposal{g.term, encoded, make(chan *metadata.Reply, 1)}
	select {
	case g.replica.proposals <- p:
	case <-g.Done():
	case <-ctx.Done():
	}
	select {
	case reply, known := <-p.reply:
		if known {
			return reply, nil
		}
	case <-g.Done():
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return nil, ErrNotLeader
}

// Term returns the reign's term, which no other of its rank has.
func (g *Reign) Term() uint64 { return g.term }

// Age returns the rank's, as in namespace.Conditions.
func (g *Reign) Age() time.Duration { return g.ageThen + time.Since(g.Began) }

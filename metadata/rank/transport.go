package rank

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	raftStream   = "rank/raft"
	maxOutgoing  = 4096 // messages to one node; Raft bounds their bytes
	maxBatchSize = 1 << 20
	reopenPause  = 50 * time.Millisecond
)

// transport carries the Raft messages of all ranks, in one stream to each node.
type transport struct {
	*mesh.Mesh
	log     *slog.Logger
	hosting func(id.Rank) (*hosted, error)

	mu     sync.Mutex // guards queues
	queues map[id.Node]chan envelope
}

// envelope is one Raft message, and the rank that it is for.
type envelope struct {
	Rank    id.Rank
	Message *raftpb.Message
}

func (e *envelope) Fields(c *wire.Codec) {
	var encoded []byte
	if !c.Decoding() {
		encoded, _ = proto.Marshal(e.Message) // It has no field that can be invalid.
	}
	wire.Uint(c, 1, &e.Rank)
	wire.Bytes(c, 2, &encoded)
	if c.Decoding() {
		e.Message = new(raftpb.Message)
		if proto.Unmarshal(encoded, e.Message) != nil {
			c.Fail(wire.ErrMalformed)
		}
	}
}

type envelopes []envelope

func (e *envelopes) Fields(c *wire.Codec) { wire.List(c, 1, (*[]envelope)(e)) }

func newTransport(m *mesh.Mesh, log *slog.Logger, hosting func(id.Rank) (*hosted, error)) *transport {
	t := &transport{Mesh: m, log: log, hosting: hosting, queues: map[id.Node]chan envelope{}}
	m.HandleStream(raftStream, t.receive)
	m.HandleStream(snapshotStream, t.receiveSnapshot)
	return t
}

// run keeps a sender for each metadata node, until ctx ends.
func (t *transport) run(ctx context.Context) {
	var senders sync.WaitGroup
	for ctx.Err() == nil {
		t.startSenders(ctx, &senders)
		_ = t.Pause(ctx, time.Second) // The loop's condition sees the end of ctx.
	}
	senders.Wait()
}

func (t *transport) startSenders(ctx context.Context, senders *sync.WaitGroup) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, n := range t.Map().With(topology.Meta) {
		if n.ID != t.Self && t.queues[n.ID] == nil {
			queue := make(chan envelope, maxOutgoing)
			t.queues[n.ID] = queue
			senders.Go(func() { t.keepSending(ctx, n.ID, queue) })
		}
	}
}

func (t *transport) Format() wire.Format { return t.Cluster.State().Format() }

func (t *transport) Cramped(node id.Node) bool {
	space, _ := t.SpaceOf(node)
	return space.Cramped
}

func (t *transport) Send(rank id.Rank, m *raftpb.Message) bool {
	t.mu.Lock()
	queue := t.queues[id.Node(m.GetTo())]
	t.mu.Unlock()
	if !t.Hears(id.Node(m.GetTo())) {
		return false
	}
	select {
	case queue <- envelope{rank, m}:
		return true
	default:
		return false
	}
}

func (t *transport) keepSending(ctx context.Context, to id.Node, queue chan envelope) {
	for ctx.Err() == nil && !t.Map().Removed(to) {
		err := t.stream(ctx, to, queue)
		if t.Hears(to) && ctx.Err() == nil {
			t.log.Debug("a Raft stream has ended", "node", to, "error", err)
		}
		_ = t.Pause(ctx, reopenPause) // The loop's condition sees the end of ctx.
	}
}

func (t *transport) stream(ctx context.Context, to id.Node, queue chan envelope) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var s *mesh.Stream
	for {
		var batch envelopes
		select {
		case <-ctx.Done():
			return ctx.Err()
		case first := <-queue:
			batch = append(batch, first)
		}
		for size := 0; size < maxBatchSize && len(queue) > 0; {
			batch = append(batch, <-queue)
			size += proto.Size(batch[len(batch)-1].Message)
		}
		var err error
		if s == nil {
			s, err = t.OpenStream(ctx, to, raftStream)
		}
		if err == nil {
			err = s.Send(&batch)
		}
		if err != nil {
			return fmt.Errorf("dropped %d messages: %w", len(batch), err)
		}
	}
}

func (t *transport) receive(s *mesh.Stream) error {
	for {
		var batch envelopes
		if err := s.Receive(&batch); err != nil {
			return err
		}
		for _, e := range batch {
			if h, err := t.hosting(e.Rank); err == nil {
				h.Deliver(e.Message)
			}
		}
	}
}

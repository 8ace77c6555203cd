package metadata

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/internal/chore"
)

// ResultLife is how long a rank remembers the reply to a command.
const ResultLife = 10 * time.Minute

// errForgotten is not an Errno, because the command may have been carried out.
var errForgotten = errors.New("lost touch with the rank for too long to learn the outcome")

// Ranks delivers a request to the rank that owns its target. It keeps trying
// through faults, so an error means that ctx ended or that storage failed.
type Ranks interface {
	Do(ctx context.Context, request *Request) (*Reply, error)
}

// Client is one head's way to the ranks. It keeps the head attached, and has each command carried out once.
type Client struct {
	head   id.Node
	ranks  Ranks
	nonce  uint64 // sets this process's calls apart from its predecessors'
	calls  atomic.Uint64
	epochs epochs

	lease atomic.Pointer[lease]
	ended atomic.Uint64 // the last incarnation that is known to be fenced
	// attaching lets one call at a time attach, and guards stores to ended. It is taken before epochs.mu.
	attaching sync.Mutex

	// OnFenced, if set before the first call, runs before a fenced head attaches again.
	OnFenced func()
	// A guest sets these too. OnDisplaced runs if it can never attach again.
	Ticket      string
	OnDisplaced func()
}

// NewClient returns a client for a head, which attaches on its first command.
func NewClient(head id.Node, ranks Ranks) *Client {
	return &Client{head: head, ranks: ranks, nonce: rand.Uint64(), epochs: epochs{held: map[id.Epoch]int{}}}
}

// Head returns the node that the client speaks for.
func (c *Client) Head() id.Node { return c.head }

// Do carries out a request exactly once. The reply is never nil, and may hold
// attributes even with an error. The caller may set From.Epoch to an epoch
// that it holds.
func (c *Client) Do(ctx context.Context, request Request) (*Reply, error) {
	request.From.Head = c.head
	if request.From.Epoch == 0 {
		request.From.Epoch = c.Epoch()
	}
	if _, isQuery := request.Op.(Query); isQuery {
		return c.send(ctx, &request)
	}
	if request.Call == "" {
		request.Call = c.newCall()
	}
	started := time.Now()
	for pause := time.Duration(0); ; pause = min(2*pause+100*time.Microsecond, 50*time.Millisecond) {
		c.epochs.use(request.Op)
		reply, err := c.sendCommand(ctx, &request)
		switch {
		case errors.Is(err, ErrAgain):
			if err := chore.Sleep(ctx, pause); err != nil {
				return new(Reply), err
			}
		case errors.Is(err, ErrFenced):
			if err := c.attach(ctx, request.From.Epoch); err != nil {
				return new(Reply), err
			}
			if _, isWrite := request.Op.(*Write); isWrite {
				return reply, err // Another head may have written newer data since.
			}
			if time.Since(started) > ResultLife {
				return reply, errForgotten
			}
			request.From.Epoch = c.Epoch()
		default:
			return reply, err
		}
	}
}

// sendCommand refuses a command of an incarnation that is known to have ended. A rank that has not
// heard of the fence would take it, and give a void open to a client that connected after OnFenced.
func (c *Client) sendCommand(ctx context.Context, request *Request) (*Reply, error) {
	ended := id.Epoch(c.ended.Load())
	if ended != 0 && request.From.Epoch.Incarnation() <= ended {
		return &Reply{Errno: ErrFenced}, ErrFenced
	}
	return c.send(ctx, request)
}

func (c *Client) send(ctx context.Context, request *Request) (*Reply, error) {
	reply, err := c.ranks.Do(ctx, request)
	if err != nil {
		return new(Reply), err
	}
	return reply, reply.Err()
}

func (c *Client) newCall() CallID {
	var call [16]byte
	binary.BigEndian.PutUint64(call[:], c.nonce)
	binary.BigEndian.PutUint64(call[8:], c.calls.Add(1))
	return CallID(call[:])
}

// attach starts a new incarnation, which voids the grants of all earlier ones.
func (c *Client) attach(ctx context.Context, ended id.Epoch) error {
	c.attaching.Lock()
	defer c.attaching.Unlock()
	if c.Epoch().Incarnation() != ended.Incarnation() {
		return nil // Another call found out first.
	}
	c.ended.Store(uint64(ended.Incarnation()))
	if ended != 0 && c.OnFenced != nil {
		c.OnFenced()
	}
	op := &Attach{AtLeast: ended.NextIncarnation(), Ticket: c.Ticket}
	reply, err := c.send(ctx, &Request{From: Grant{Head: c.head}, Call: c.newCall(), Op: op})
	if errors.Is(err, ErrNotOwner) {
		c.OnDisplaced()
		return ErrDisplaced
	}
	if err != nil {
		return fmt.Errorf("attach head %d: %w", c.head, err)
	}
	c.epochs.restart(reply.Epoch)
	return nil
}

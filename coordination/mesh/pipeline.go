package mesh

import (
	"context"
	"errors"
	"sync"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// maxPipelined is how many calls of one peer are served at once.
const maxPipelined = 8192

// Pipeline is a Method for hot paths. All its calls to a node share one stream,
// and those that are ready together share a write. A caller that gives up does
// not stop the handler.
type Pipeline[Q, A any, PQ message[Q], PA message[A]] struct{ name string }

// NewPipeline declares a pipeline.
func NewPipeline[Q, A any, PQ message[Q], PA message[A]](name string) Pipeline[Q, A, PQ, PA] {
	return Pipeline[Q, A, PQ, PA]{name}
}

// envelope is one question or answer.
type envelope struct {
	Serial  uint64
	Failure string
	Body    wire.Message
}

func (p *envelope) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Serial)
	wire.Bytes(c, 2, &p.Failure)
	if p.Failure == "" {
		wire.Required(c, 3, p.Body)
	}
}

// Handle serves the pipeline to other nodes.
func (pl Pipeline[Q, A, PQ, PA]) Handle(m *Mesh, do func(context.Context, *Q) (*A, error)) {
	m.HandleStream(pl.name, func(s *Stream) error {
		var sending sync.Mutex // guards s.Send
		var calls sync.WaitGroup
		defer calls.Wait()
		ctx, cancel := context.WithCancel(s.Context())
		defer cancel()
		slots := make(chan struct{}, maxPipelined)
		for {
			p := envelope{Body: PQ(new(Q))}
			if err := s.Receive(&p); err != nil {
				return err
			}
			slots <- struct{}{}
			calls.Go(func() {
				answer, err := do(ctx, p.Body.(PQ))
				p.Body = PA(answer)
				if err != nil {
					p.Failure = err.Error()
				}
				sending.Lock()
				defer sending.Unlock()
				<-slots
				if ctx.Err() == nil {
					_ = s.Send(&p) // The stream has ended, which the caller sees.
				}
			})
		}
	})
}

// ErrHandler marks a pipelined call that reached its handler and failed there.
var ErrHandler = errors.New("on another node")

// pipe is the calling end of one stream.
type pipe struct {
	stream  *Stream
	opened  chan struct{} // closed once there is a stream
	ctx     context.Context
	sending sync.Mutex // guards stream.Send

	// mu guards the rest.
	mu      sync.Mutex
	serial  uint64
	waiting map[uint64]chan *envelope
}

// Call calls another node.
func (pl Pipeline[Q, A, PQ, PA]) Call(ctx context.Context, m *Mesh, node id.Node, question *Q) (*A, error) {
	p := pl.pipeTo(m, node)
	answered := make(chan *envelope, 1)
	p.mu.Lock()
	p.serial++
	serial := p.serial
	p.waiting[serial] = answered
	p.mu.Unlock()

	opened := p.opened
	for {
		select {
		case <-opened:
			opened = nil // The question is sent once.
			p.sending.Lock()
			_ = p.stream.Send(&envelope{Serial: serial, Body: PQ(question)}) // A failure ends p.ctx, with the cause.
			p.sending.Unlock()
		case answer := <-answered:
			if answer.Failure != "" {
				return nil, errors.Join(ErrHandler, errors.New(answer.Failure))
			}
			return answer.Body.(PA), nil
		case <-p.ctx.Done():
			return nil, context.Cause(p.ctx)
		case <-ctx.Done():
			p.take(serial)
			return nil, ctx.Err()
		}
	}
}

func (p *pipe) take(serial uint64) chan *envelope {
	p.mu.Lock()
	defer p.mu.Unlock()
	answered := p.waiting[serial]
	delete(p.waiting, serial)
	return answered
}

// pipeTo returns a pipe that works, or is being opened. Its goroutine ends with the peer's connections.
func (pl Pipeline[Q, A, PQ, PA]) pipeTo(m *Mesh, node id.Node) *pipe {
	to := m.peer(node)
	to.mu.Lock()
	defer to.mu.Unlock()
	if p := to.pipes[pl.name]; p != nil && p.ctx.Err() == nil {
		return p
	}
	ctx, fail := context.WithCancelCause(context.Background())
	p := &pipe{opened: make(chan struct{}), ctx: ctx, waiting: map[uint64]chan *envelope{}}
	to.pipes[pl.name] = p
	go func() {
		var err error
		p.stream, err = m.OpenStream(ctx, node, pl.name)
		if err == nil {
			close(p.opened)
		}
		for err == nil {
			answer := &envelope{Body: PA(new(A))}
			err = p.stream.Receive(answer)
			if err != nil {
				break
			}
			if answered := p.take(answer.Serial); answered != nil {
				answered <- answer
			}
		}
		fail(err)
	}()
	return p
}

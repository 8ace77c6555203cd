package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	// methodPrefix carries the version of the messages.
	methodPrefix = "/nasd.v1/"
	maxMessage   = 32 << 20
	// Fixed windows turn off gRPC's bandwidth probe, which costs a ping for each message.
	streamWindow = 4 << 20
	connWindow   = 16 << 20
)

// codec gives gRPC the protobuf encoding of package wire.
type codec struct{}

func (codec) Name() string                    { return "proto" }
func (codec) Marshal(m any) ([]byte, error)   { return wire.Append(nil, m.(wire.Message)), nil }
func (codec) Unmarshal(b []byte, m any) error { return wire.DecodeReceived(b, m.(wire.Message)) }

type handler struct {
	remote func(*Stream) error
	local  func(ctx context.Context, question wire.Message) (wire.Message, error)
}

func (m *Mesh) newRPCServer() *grpc.Server {
	return grpc.NewServer(
		grpc.ForceServerCodec(codec{}), grpc.MaxRecvMsgSize(maxMessage), grpc.WaitForHandlers(true),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connWindow),
		grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
			name, _ := grpc.MethodFromServerStream(stream)
			h, err := m.handler(name)
			if err != nil {
				return err
			}
			return h.remote(&Stream{stream})
		}))
}

func (m *Mesh) handler(name string) (handler, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	h, known := m.handlers[name]
	if !known {
		return h, fmt.Errorf("node %d does not serve %s", m.Self, name)
	}
	return h, nil
}

func (m *Mesh) handle(name string, h handler) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handlers[name] = h
}

// Redialling is how soon gRPC tries again. A dial to a silent node costs nothing.
var Redialling = grpc.WithConnectParams(grpc.ConnectParams{
	Backoff: backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: 250 * time.Millisecond}, MinConnectTimeout: handshakeTimeout,
})

func (m *Mesh) client(node id.Node) (client *grpc.ClientConn, err error) {
	p := m.peer(node)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed || node != m.Self && !p.heard():
		return nil, fmt.Errorf("node %d: %w", node, ErrSilent)
	case p.client == nil:
		p.client, err = grpc.NewClient("passthrough:///nasd",
			grpc.WithTransportCredentials(insecure.NewCredentials()), // The connection below is TLS already.
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return m.Dial(ctx, node, rpcService) }),
			grpc.WithDefaultCallOptions(grpc.ForceCodec(codec{}), grpc.MaxCallRecvMsgSize(maxMessage)),
			grpc.WithStaticStreamWindowSize(streamWindow), grpc.WithStaticConnWindowSize(connWindow),
			grpc.WithDisableRetry(), Redialling)
	}
	return p.client, err
}

// reconnect drops a client that remembers failing, and would fail the next call for that.
func (p *peer) reconnect() {
	p.mu.Lock()
	client := p.client
	p.client = nil
	p.mu.Unlock()
	if client != nil {
		_ = client.Close()
	}
}

// plain strips gRPC's wrapping from an error, which may be read by an operator.
func plain(err error) error {
	if s, ok := status.FromError(err); ok && err != nil {
		return errors.New(s.Message())
	}
	return err
}

type message[T any] interface {
	*T
	wire.Message
}

// None is a message with nothing in it.
type None struct{}

// Fields implements wire.Message.
func (*None) Fields(*wire.Codec) {}

// Method is a call of Q that is answered with A. Both ends share the declaration.
type Method[Q, A any, PQ message[Q], PA message[A]] struct{ name string }

// NewMethod declares a method.
func NewMethod[Q, A any, PQ message[Q], PA message[A]](name string) Method[Q, A, PQ, PA] {
	return Method[Q, A, PQ, PA]{methodPrefix + name}
}

// Handle serves the method. A local caller shares its messages with do.
func (method Method[Q, A, PQ, PA]) Handle(m *Mesh, do func(context.Context, *Q) (*A, error)) {
	m.handle(method.name, handler{
		local: func(ctx context.Context, question wire.Message) (wire.Message, error) {
			answer, err := do(ctx, question.(PQ))
			return PA(answer), err
		},
		remote: func(s *Stream) error {
			question := new(Q)
			if err := s.Receive(PQ(question)); err != nil {
				return err
			}
			answer, err := do(s.Context(), question)
			if err != nil {
				return err
			}
			return s.Send(PA(answer))
		},
	})
}

// Call calls the method on a node. On this one, that is a function call.
func (method Method[Q, A, PQ, PA]) Call(ctx context.Context, m *Mesh, node id.Node, question *Q) (*A, error) {
	if node == m.Self {
		h, err := m.handler(method.name)
		if err != nil {
			return nil, err
		}
		answer, err := h.local(ctx, PQ(question))
		return answer.(PA), err
	}
	client, err := m.client(node)
	if err != nil {
		return nil, err
	}
	answer := new(A)
	if err := client.Invoke(ctx, method.name, PQ(question), PA(answer)); err != nil {
		return nil, cmp.Or(ctx.Err(), plain(err))
	}
	return answer, nil
}

// Stream carries messages both ways, for one sender and one receiver at each end.
type Stream struct{ grpcStream }

type grpcStream interface {
	Context() context.Context
	SendMsg(any) error
	RecvMsg(any) error
}

// Send queues a message, and waits only if the receiver has fallen behind.
func (s *Stream) Send(m wire.Message) error { return plain(s.SendMsg(m)) }

// Receive fills in the next message, or returns the error that the handler ended with.
func (s *Stream) Receive(m wire.Message) error { return plain(s.RecvMsg(m)) }

// HandleStream serves the streams of a name.
func (m *Mesh) HandleStream(name string, serve func(*Stream) error) {
	m.handle(methodPrefix+name, handler{remote: serve})
}

// OpenStream opens a stream to a node, which may be this one, until ctx ends.
func (m *Mesh) OpenStream(ctx context.Context, node id.Node, name string) (*Stream, error) {
	client, err := m.client(node)
	if err != nil {
		return nil, err
	}
	stream, err := client.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, methodPrefix+name)
	return &Stream{stream}, plain(err)
}

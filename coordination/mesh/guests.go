package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// A guest is not on the map and has no port, so it can be behind a firewall. It keeps a spare
// connection open to each member, and a member that would dial it takes that one instead.

const spareService Service = "spare"

// dialBack is the first frame on a spare connection: the service that the member wants it for.
type dialBack struct{ Service Service }

func (s *dialBack) Fields(c *wire.Codec) { wire.Bytes(c, 1, &s.Service) }

// offerSpares is the guest's side.
func (m *Mesh) offerSpares(ctx context.Context, p *peer) {
	for ctx.Err() == nil && m.Map().Node(p.id) != nil {
		if m.offerSpare(ctx, p) != nil {
			_ = m.Pause(ctx, pulseInterval)
		}
	}
}

func (m *Mesh) offerSpare(ctx context.Context, p *peer) error {
	conn, err := m.connect(ctx, p, spareService)
	if err != nil {
		return err
	}
	var s dialBack
	if err := readFrame(conn, maxApplicationSize, &s); err != nil {
		return errors.Join(err, conn.Close())
	}
	m.mu.RLock()
	target := m.services[s.Service]
	m.mu.RUnlock()
	if target == nil {
		return errors.Join(errNoService, conn.Close())
	}
	return target.deliver(ctx, conn)
}

// keepSpares is the member's side. It sends pulses to each guest for as long as that has spares.
func (m *Mesh) keepSpares(ctx context.Context, listener net.Listener) {
	for accepted := range connections(listener) {
		p := accepted.(*conn).peer
		if !p.id.Guest() {
			_ = accepted.Close()
			continue
		}
		select {
		case stale := <-p.spare:
			_ = stale.Close()
		default:
		}
		p.spare <- accepted
		p.hurry()
		if !p.pulsing {
			p.pulsing = true
			m.work.Go(func() { m.sendPulses(ctx, p) })
		}
	}
}

// takeSpare stands in for dialling a guest.
func (p *peer) takeSpare(ctx context.Context, service Service) (net.Conn, error) {
	select {
	case conn := <-p.spare:
		err := errors.Join(
			conn.SetWriteDeadline(time.Now().Add(pulseTimeout)),
			writeFrame(conn, &dialBack{service}),
			conn.SetWriteDeadline(time.Time{}),
		)
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
		return conn, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("guest %d: %w", p.id, ErrSilent)
	}
}

// Heard returns the other members and the guests that answer.
func (m *Mesh) Heard() (nodes []id.Node) {
	for _, p := range m.allPeers() {
		if p.id != m.Self && p.heard() {
			nodes = append(nodes, p.id)
		}
	}
	return nodes
}

// Departures counts the times that a guest has hung up on this node.
func (m *Mesh) Departures() uint64 { return m.departures.Load() }

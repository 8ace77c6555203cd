package mesh

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	pulseInterval = 250 * time.Millisecond
	// pulseTimeout is how long a peer may take to answer before it counts as silent.
	pulseTimeout = 1500 * time.Millisecond
)

// Space is the room on a node's disk.
type Space struct {
	Total, Free uint64 // for objects, in bytes
	Cramped     bool   // there is none even for metadata
}

// pulse is both the question, which has only Age, and the answer.
type pulse struct {
	Age     coordination.Age
	Removed bool      // the asker is no member
	Hears   []id.Node // so that a bad link is not taken for a dead node
	Space   Space
	// State is sent to an asker that is behind, which may be unable to reach etcd.
	State []byte
}

func (p *pulse) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Age)
	wire.Bool(c, 2, &p.Removed)
	wire.Uints(c, 3, &p.Hears)
	wire.Uint(c, 4, &p.Space.Total)
	wire.Uint(c, 5, &p.Space.Free)
	wire.Bool(c, 6, &p.Space.Cramped)
	wire.Bytes(c, 7, &p.State)
}

func (m *Mesh) sendPulses(ctx context.Context, p *peer) {
	for p.id.Guest() || m.Map().Node(p.id) != nil {
		answered, err := m.exchangePulses(ctx, p)
		if ctx.Err() != nil {
			return
		}
		if answered && !errors.Is(err, os.ErrDeadlineExceeded) {
			continue // Only the connection may have ended, so a new one is tried first.
		}
		wasHeard := p.heard()
		if p.fallSilent(err) {
			m.announce()
			if wasHeard && !p.id.Guest() {
				m.Env.Log.Warn("a node has gone silent", "node", p.id, "error", err)
			}
		}
		p.awaitNextPulse(ctx)
	}
}

// awaitNextPulse waits until one is due. A guest that is silent gets none until it calls.
func (p *peer) awaitNextPulse(ctx context.Context) {
	var due <-chan time.Time
	if !p.id.Guest() || p.heard() {
		due = time.After(pulseInterval)
	}
	select {
	case <-ctx.Done():
	case <-p.poke:
	case <-due:
	}
}

// exchangePulses uses one connection until that fails.
func (m *Mesh) exchangePulses(ctx context.Context, p *peer) (answered bool, err error) {
	conn, err := m.connect(ctx, p, pulseService)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	for {
		if err := m.vetProgram(p); err != nil {
			return false, err
		}
		var answer pulse
		if err := exchange(conn, pulseTimeout, &pulse{Age: m.Cluster.State().Age}, &answer); err != nil {
			return answered, err
		}
		if err := m.hear(p, answer); err != nil {
			return false, err
		}
		answered = true
		p.awaitNextPulse(ctx)
	}
}

func (m *Mesh) hear(p *peer, answer pulse) error {
	if answer.Removed {
		m.fail(ErrRemoved)
		return ErrRemoved
	}
	if answer.State != nil {
		snapshot, err := coordination.DecodeSnapshot(answer.State)
		if err == nil {
			err = m.Cluster.Adopt(snapshot)
		}
		answer.State = nil
		if err != nil {
			return err
		}
	}
	old := p.contact.Swap(&contact{pulse: answer})
	returned := old == nil || old.err != nil
	if returned {
		p.reconnect()
		if !p.id.Guest() && !m.Self.Guest() {
			m.Env.Log.Info("a node is up", "node", p.id)
		}
	}
	if returned || old.Age != answer.Age || !slices.Equal(old.Hears, answer.Hears) {
		m.announce()
	}
	return nil
}

func (m *Mesh) answerPulses(listener net.Listener) {
	for accepted := range connections(listener) {
		m.work.Go(func() {
			defer accepted.Close()
			c := accepted.(*conn)
			for m.answerPulse(c) == nil {
			}
			if c.peer.id.Guest() {
				m.departures.Add(1)
			}
		})
	}
}

func (m *Mesh) answerPulse(c *conn) error {
	var question pulse
	if err := errors.Join(c.SetDeadline(time.Now().Add(time.Minute)), readFrame(c, maxFrame, &question)); err != nil {
		return err
	}
	state := m.Cluster.State()
	if state.Map.Removed(c.peer.id) || m.dismisses(c.peer) {
		return writeFrame(c, &pulse{Removed: true})
	}
	answer := pulse{Age: state.Age, Space: m.Space()}
	for _, n := range state.Map.Nodes {
		if m.Hears(n.ID) {
			answer.Hears = append(answer.Hears, n.ID)
		}
	}
	if question.Age < state.Age {
		answer.State = state.Snapshot().Encode()
	}
	if !c.peer.heard() || question.Age > state.Age {
		c.peer.hurry()
	}
	return writeFrame(c, &answer)
}

// Hears reports whether a node answered its last pulse.
func (m *Mesh) Hears(node id.Node) bool { return node == m.Self || m.peer(node).heard() }

// Silence returns why a node is not heard.
func (m *Mesh) Silence(node id.Node) error {
	if n := m.peer(node).contact.Load(); n != nil {
		return n.err
	}
	return ErrSilent
}

// Lost reports whether a node is silent to this one, and to all that this one hears.
func (m *Mesh) Lost(node id.Node) bool {
	if n := m.peer(node).contact.Load(); n == nil || n.err == nil {
		return false
	}
	return !slices.ContainsFunc(m.allPeers(), func(p *peer) bool {
		n := p.contact.Load()
		return !p.id.Guest() && n != nil && n.err == nil && slices.Contains(n.Hears, node)
	})
}

// InTouch reports whether this node hears a majority of the core. It then also
// has their state, which came with their answers.
func (m *Mesh) InTouch() bool { return topology.Majority(m.Map().Core().Voters(), m.Hears) }

// AwaitTouch returns once the node is in touch.
func (m *Mesh) AwaitTouch(ctx context.Context) error { return m.Await(ctx, m.InTouch) }

// SpaceOf returns what a node last said of its room, if it ever has.
func (m *Mesh) SpaceOf(node id.Node) (space Space, known bool) {
	if node == m.Self {
		return m.Space(), true
	}
	if n := m.peer(node).contact.Load(); n != nil {
		space = n.Space
	}
	return space, space.Total > 0
}

// Await returns once a condition on the peers or the state holds.
func (m *Mesh) Await(ctx context.Context, holds func() bool) error {
	for {
		changed := m.Changed()
		if holds() {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		}
	}
}

// Spread returns once every node that is heard has the state that this one has now.
func (m *Mesh) Spread(ctx context.Context) error {
	age := m.Cluster.State().Age
	for {
		behind := false
		for _, p := range m.allPeers() {
			if p.heard() && p.contact.Load().Age < age {
				behind = true
				p.hurry()
			}
		}
		if !behind {
			return nil
		}
		if err := m.Pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

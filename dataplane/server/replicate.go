package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
)

const (
	// stragglerGrace is how long a write that has its required copies waits for those that it wants.
	stragglerGrace = time.Second
	// lateTimeout is how long a copy may go on after its write has been answered.
	lateTimeout = 30 * time.Second
)

// replicaWrite is one object on its way to its servers.
type replicaWrite struct {
	server   *Server
	object   object.Sealed
	ctx      context.Context
	outcomes chan outcome
	// pending are the servers that have yet to answer, and skipped those that are too far behind to be sent it.
	pending, skipped []id.Node
}

type outcome struct {
	node id.Node
	err  error
}

// replicate sends an object to all of its servers at once, and waits for the quickest. The
// other copies join the backlog. Repair makes up for any that is lost with it.
func (s *Server) replicate(ctx context.Context, o object.Sealed) error {
	table := s.Servers.Placement()
	nodes := table.Of(o.ID.Group).Nodes()
	if len(nodes) == 1 {
		return s.Servers.At(nodes[0]).Put(ctx, o, false)
	}
	serial, wanted := s.backlog.begin(len(nodes))
	defer s.backlog.end(serial)
	lasting, cancel := context.WithCancel(schedule.With(s.life, schedule.Of(ctx)))
	c := &replicaWrite{server: s, object: o, ctx: lasting, outcomes: make(chan outcome, len(nodes))}
	nodes, c.skipped, wanted = s.backlog.divide(nodes, wanted)
	for _, node := range nodes {
		c.send(node)
	}
	err := c.await(ctx, min(wanted, table.Required), wanted)
	if err != nil {
		cancel()
		return err
	}
	for _, node := range c.skipped {
		s.enqueue(node, queued{store.Entry{Object: o.ID, Size: uint32(o.Size)}, serial})
	}
	if len(c.pending) == 0 {
		cancel()
		return nil
	}
	added := s.backlog.addLate(c.pending, o.Size, serial)
	if !added {
		cancel() // Repair makes up for them.
		return nil
	}
	s.lateCopies.Go(func() {
		defer cancel()
		timeout := time.AfterFunc(lateTimeout, cancel)
		defer timeout.Stop()
		for range c.pending {
			ended := <-c.outcomes
			s.backlog.endLate(ended.node, o.Size, serial)
		}
	})
	return nil
}

func (c *replicaWrite) send(node id.Node) {
	c.pending = append(c.pending, node)
	held := c.object.Buffer.Share()
	c.server.lateCopies.Go(func() {
		defer held.Release()
		err := c.server.Servers.At(node).Put(c.ctx, c.object, false)
		c.outcomes <- outcome{node, err}
	})
}

// await waits for the wanted copies, but once it has the required ones, only for stragglerGrace.
func (c *replicaWrite) await(ctx context.Context, required, wanted int) error {
	var failures []error
	var grace <-chan time.Time
	copies := 0
	for copies < wanted && len(c.pending) > 0 {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-grace:
			return nil
		case o := <-c.outcomes:
			c.pending = slices.DeleteFunc(c.pending, func(node id.Node) bool { return node == o.node })
			if o.err == nil {
				copies++
				if copies == required {
					grace = time.After(stragglerGrace)
				}
				continue
			}
			failures = append(failures, o.err)
			if len(c.skipped) > 0 { // A congested server is better than none.
				c.send(c.skipped[0])
				c.skipped = c.skipped[1:]
			}
		}
	}
	if copies >= required {
		return nil
	}
	return errors.Join(failures...)
}

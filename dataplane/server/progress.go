package server

import (
	"context"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/internal/chore"
)

// Progress is what a server holds, and the work that it knows to be left.
type Progress struct {
	Usage store.Usage
	// Version is of the map under which the rest was counted. It is zero while the count is unfinished.
	Version topology.Version
	// Lacking counts the copies that other servers may lack, of objects that are here.
	Lacking uint64
	// Surplus counts the objects that are to leave, and Damaged those that are to be mended.
	Surplus, Damaged uint64
	// Fetched is the bytes that repair has brought here since the node started.
	Fetched uint64
	// Backlog is the copies that it owes as a primary.
	Backlog int
}

// rounds lets other goroutines start a round of repair early, and see how the rounds are going.
type rounds struct {
	wanted chan struct{}

	// mu guards last and current.
	mu            sync.Mutex
	last, current *round
}

func (rs *rounds) wake() {
	select {
	case rs.wanted <- struct{}{}:
	default:
	}
}

func (rs *rounds) begin(r *round) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.current = r
}

func (rs *rounds) end(r *round) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.last = r
}

func (rs *rounds) get() (last, current *round) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.last, rs.current
}

// Progress counts afresh, if that can be done before ctx ends. Otherwise it
// gives the count of the round that is under way.
func (s *Server) Progress(ctx context.Context) Progress {
	asked := time.Now()
	s.rounds.wake()
	last, current := s.rounds.get()
	fresh := func() bool { return last != nil && !last.began.Before(asked) }
	for !fresh() {
		if err := chore.Sleep(ctx, 5*time.Millisecond); err != nil {
			break
		}
		last, current = s.rounds.get()
	}
	p := Progress{Usage: s.Store.Usage(), Fetched: s.fetched.Load()}
	r := current
	p.Backlog, _ = s.Backlog()
	if fresh() {
		p.Version = last.table.Map.Version
		r = last
	}
	if r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		p.Lacking = uint64(r.lacking)
		p.Surplus = uint64(r.surplus)
		p.Damaged = uint64(r.damaged)
	}
	return p
}

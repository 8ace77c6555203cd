// Package rank is the metadata server, and the way to it. A Server hosts this
// node's replicas and does a leader's work for the ranks that it leads. A Router
// takes a request from any node to its rank's leader.
//
// Locking: both are safe for concurrent use. Server.mu guards the table of
// replicas, and Run owns every goroutine that does not serve a call.
package rank

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

// format is the version of the metadata database's keys and values.
const format = 1

// core is the rank that attaches heads, and knows the roots of the shares.
const core id.Rank = 0

// Directory is the name of the metadata database in the data directory.
const Directory = "metadata"

// Deleter deletes objects durably. One that is already gone is no error.
type Deleter interface {
	Delete(ctx context.Context, objects []id.Object) error
}

// Shelf keeps small objects, and returns the first bytes of one if it has them.
type Shelf interface {
	Offer(name id.Object, size int) []byte
}

// Config is what a Server runs on.
type Config struct {
	Mesh *mesh.Mesh
	// Found creates rank 0 if the disk does not have it.
	Found     bool
	Disk      *disk.Disk
	CacheSize int64
	Objects   Deleter
	Shelf     Shelf
	Router    *Router
	// CPU returns the processor time that the node has used, over the number of processors.
	CPU func() time.Duration
	Lab Lab
}

// Lab is for tests and benchmarks.
type Lab struct {
	// Capacity is the client requests that each rank serves in a second.
	Capacity rate.Limit
	// Witness is called between carrying out a request and answering it.
	Witness func(id.Rank, *metadata.Request, *metadata.Reply)
}

// Server is a node's metadata server.
type Server struct {
	Config
	db        *disk.DB
	transport *transport
	calls     *metric.Calls
	peeks     prometheus.Counter
	moves     *prometheus.CounterVec

	mu     sync.RWMutex
	hosted map[id.Rank]*hosted
}

// Status describes one replica.
type Status struct {
	Rank             id.Rank
	Voters, Learners []id.Node
	// New means that it has yet to have its first leader.
	New bool
	// The rest is set only by a leader.
	Leads    bool
	Current  []id.Node // the members that are up to date
	Inodes   uint64
	Requests uint64 // client operations that this leader, or a follower under its lease, has served
}

// Open loads the metadata on a disk.
func Open(c Config) (*Server, error) {
	db, err := c.Disk.OpenDB(disk.DBOptions{Name: Directory, Format: format, CacheSize: c.CacheSize})
	if err != nil {
		return nil, err
	}
	s := &Server{Config: c, db: db, hosted: map[id.Rank]*hosted{}}
	s.declareMetrics()
	s.transport = newTransport(c.Mesh, s.find)
	if err := s.openCore(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	requests.Handle(c.Mesh, s.answer)
	getMembers.Handle(c.Mesh, s.members)
	reports.Handle(c.Mesh, s.takeReport)
	c.Mesh.HandleStream(auditStream, s.serveAudit)
	return s, nil
}

func (s *Server) openCore() error {
	h, err := s.open(core)
	switch {
	case err != nil:
		return err
	case s.Found:
		return h.Found(s.Mesh.Self)
	case h.empty() && slices.Equal(s.Mesh.Map().Core().Nodes, []id.Node{s.Mesh.Self}):
		return fmt.Errorf("%s does not hold rank 0; restore that directory", s.Disk.Path(Directory))
	}
	return nil
}

func (s *Server) open(rank id.Rank) (*hosted, error) {
	if h := s.find(rank); h != nil {
		return h, nil
	}
	r, err := replica.Open(replica.Config{Rank: rank, Node: s.Mesh.Self, Disk: s.Disk, DB: s.db, Peers: s.transport, Log: s.Mesh.Log})
	if err != nil {
		return nil, err
	}
	if founders := s.Mesh.Map().Ranks[rank].Founders; slices.Contains(founders, s.Mesh.Self) {
		if err := r.Found(founders...); err != nil {
			return nil, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosted[rank] = &hosted{Replica: r, server: s}
	return s.hosted[rank], nil
}

func (s *Server) find(rank id.Rank) *hosted {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.hosted[rank]
}

func (s *Server) all() []*hosted {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Values(s.hosted))
}

// Run serves until ctx ends, or returns the storage failure that stopped it.
func (s *Server) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		s.transport.run(ctx)
		return nil
	})
	group.Go(func() error {
		// Every rank gets a replica, empty if the node is no member. Ranks are never deleted.
		for started := 0; ctx.Err() == nil; _ = s.Mesh.Pause(ctx, time.Second) {
			for ranks := s.Mesh.Map().Ranks; started < len(ranks); started++ {
				h, err := s.open(ranks[started].ID)
				if err != nil {
					return err
				}
				group.Go(func() error { return h.run(ctx) })
			}
		}
		return nil
	})
	return group.Wait()
}

// Resign hands the lead of each rank to another node, if one can take it, so
// that stopping this one costs no election, and no leader waits for it as a tenant.
func (s *Server) Resign(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 1500*time.Millisecond)
	defer cancel()
	all := s.all()
	for _, h := range all {
		h.Resign()
	}
	needed := func(h *hosted) bool { return h.couldHandOver() || h.Tenant() }
	for slices.ContainsFunc(all, needed) && s.Mesh.Pause(ctx, 10*time.Millisecond) == nil {
	}
}

// Close releases the database, once Run and every request have returned.
func (s *Server) Close() error {
	for _, h := range s.all() {
		h.Machine.Close()
	}
	return s.db.Close()
}

// Status describes the replicas on this node.
func (s *Server) Status() (all []Status) {
	for _, h := range s.all() {
		known := h.Status()
		status := Status{Rank: h.Rank, Voters: known.Members.Voters, Learners: known.Members.Learners, New: h.Machine.Ledger().Period == 0}
		if g := h.reign(); g != nil {
			status.Leads, status.Current, status.Inodes, status.Requests = true, known.Current, h.Machine.Ledger().Inodes, g.requests.Load()
		}
		if !h.empty() {
			all = append(all, status)
		}
	}
	return all
}

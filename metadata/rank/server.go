// Package rank is the metadata server, and the way to it. A Server hosts this
// node's replicas and does a leader's work for the ranks that it leads. A Router
// takes a request from any node to its rank's leader.
//
// Locking: both are safe for concurrent use. Only comparisons.running is held while
// another mutex is taken. Run owns every goroutine that does not serve a call.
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

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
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

// Shelf is a cache of small objects, and returns the first bytes of one if it has them.
type Shelf interface {
	Offer(name id.Object, size int) []byte
}

// Config is what a Server runs on.
type Config struct {
	Mesh *mesh.Mesh
	// Env is the mesh's if it is nil.
	Env *coordination.Env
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
	// Distort may change each command before this node's replicas apply it, so that they diverge.
	Distort func(*metadata.Request)
}

// Server is a node's metadata server.
type Server struct {
	Config
	db              *disk.DB
	transport       *transport
	calls           *metric.Calls
	followerQueries prometheus.Counter
	moves           *prometheus.CounterVec
	comparisons     *prometheus.CounterVec
	rebuilds        prometheus.Counter

	mu     sync.RWMutex // guards hosted
	hosted map[id.Rank]*hosted
}

// Status describes one replica.
type Status struct {
	Rank             id.Rank
	Voters, Learners []id.Node
	// New means that it has yet to have its first leader.
	New bool
	// Format is the one whose rules it applies. A program of format 1 reports none.
	Format wire.Format
	// Diverged means that it waits to be rebuilt, and LastDiverged is when it was last found to differ.
	Diverged     bool
	LastDiverged time.Time
	// Kept means that it was not rebuilt then, because no other voter was left.
	Kept bool
	// The rest is set only by a leader.
	Leads    bool
	Current  []id.Node // the members that are up to date
	Disputed []id.Node // members that differ, of which none is known to be sound
	Inodes   uint64
	Requests uint64 // client operations that this leader, or a follower under its lease, has served
}

// Open loads the metadata on a disk.
func Open(c Config) (*Server, error) {
	c.Env = c.Mesh.EnvOr(c.Env)
	db, err := c.Disk.OpenDB(disk.DBOptions{Name: Directory, Format: format, CacheSize: c.CacheSize})
	if err != nil {
		return nil, err
	}
	s := &Server{Config: c, db: db, hosted: map[id.Rank]*hosted{}}
	s.declareMetrics()
	s.transport = newTransport(c.Mesh, c.Env.Log, s.hosting)
	if err := s.openCore(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	requests.Handle(c.Mesh, s.answer)
	getMembers.Handle(c.Mesh, s.members)
	reports.Handle(c.Mesh, s.takeReport)
	c.Mesh.HandleStream(auditStream, s.serveAudit)
	c.Mesh.HandleStream(rebuildStream, s.serveRebuild)
	s.serveComparisons()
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
	r, err := replica.Open(replica.Config{
		Rank:    rank,
		Node:    s.Mesh.Self,
		Disk:    s.Disk,
		DB:      s.db,
		Peers:   s.transport,
		Env:     s.Env,
		Distort: s.Lab.Distort,
	})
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

// hosting is find for a call from another node, which may know of a rank sooner.
func (s *Server) hosting(rank id.Rank) (*hosted, error) {
	h := s.find(rank)
	if h == nil {
		return nil, fmt.Errorf("rank %d is not known here yet", rank)
	}
	return h, nil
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
	group.Go(func() error { return s.startReplicas(ctx, group) })
	return group.Wait()
}

// startReplicas runs a replica of each rank as it appears on the map, which is
// empty if the node is no member. Ranks are never deleted.
func (s *Server) startReplicas(ctx context.Context, group *errgroup.Group) error {
	started := 0
	for ctx.Err() == nil {
		for ranks := s.Mesh.Map().Ranks; started < len(ranks); started++ {
			h, err := s.open(ranks[started].ID)
			if err != nil {
				return err
			}
			group.Go(func() error { return h.run(ctx) })
		}
		_ = s.Mesh.Pause(ctx, time.Second) // The loop's condition sees the end of ctx.
	}
	return nil
}

// Resign hands the lead of each rank to another node, if one can take it, and lets its
// subleases run out. Stopping this node then costs no election, and holds up no commit.
func (s *Server) Resign(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 1500*time.Millisecond)
	defer cancel()
	all := s.all()
	for _, h := range all {
		h.Resign()
	}
	needed := func(h *hosted) bool { return h.couldHandOver() || h.MayHoldSublease() }
	for slices.ContainsFunc(all, needed) {
		if chore.Sleep(ctx, 10*time.Millisecond) != nil {
			return
		}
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
		if !h.empty() {
			all = append(all, h.describe())
		}
	}
	return all
}

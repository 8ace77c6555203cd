// Package server is an object server: it serves a node's store to the cluster,
// copies writes on as a primary, and looks after what the store holds.
//
// Each server answers for its own objects. It sees that they reach the servers
// that placement names, mends those that are damaged, and deletes those that no
// inode took.
//
// Invariant: a live object is deleted here only after all its rightful holders
// have confirmed that they have it, under the same map, and while that map is still current here.
//
// Locking: Server.placementMu comes before the store's locks and round.mu. Every other
// mutex is taken alone. Run owns every goroutine that does not serve a call.
package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/internal/transfer"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
	"github.com/nasd-project/nasd/internal/chore"
)

// Judge asks the namespace about objects.
type Judge interface {
	Judge(ctx context.Context, objects []id.Object) ([]id.Fate, error)
}

// Config is what a Server runs on.
type Config struct {
	Store         *store.Store
	Servers       *dataplane.Servers
	Judge         Judge
	ScrubInterval time.Duration
	// Env defaults to that of the mesh of Servers.
	Env *coordination.Env
}

// Server is one node's object server.
type Server struct {
	Config
	mesh *mesh.Mesh

	scheduler *schedule.Scheduler
	pacer     schedule.Pacer
	backlog   backlog
	// lateCopies runs the copies, which may outlive the calls that start them. Run ends life to stop them.
	life       context.Context
	end        context.CancelFunc
	lateCopies sync.WaitGroup

	// placementMu guards no field. It is held for reading to accept a copy or to confirm one, and for
	// writing to delete surplus ones. So a copy is never deleted under one map while it is promised under another.
	placementMu sync.RWMutex
	// fetching has a channel for each object that is on its way here, which closes when the attempt ends.
	fetching    sync.Map
	fetchMemory *semaphore.Weighted
	fetched     atomic.Uint64 // bytes
	rounds      rounds
	// unrepairable holds when each damaged object last had no good copy. Only the goroutine of repair uses it.
	unrepairable map[id.Object]time.Time
}

// New returns a server, and makes it the local one of its Servers.
func New(c Config) *Server {
	m := c.Servers.Mesh
	c.Env = m.EnvOr(c.Env)
	s := &Server{
		Config:    c,
		mesh:      m,
		scheduler: schedule.New(func() *tuning.Scheduler { return &c.Env.Settings().Scheduler }, c.Env.Metrics),
		backlog: backlog{
			state:     m.Cluster.State,
			followers: map[id.Node]*follower{},
			unsettled: map[replication.Serial]int{},
		},
		fetchMemory: semaphore.NewWeighted(fetchBytes),
		rounds:      rounds{wanted: make(chan struct{}, 1)},
	}
	s.life, s.end = context.WithCancel(context.Background())
	c.Servers.Local = s
	c.Servers.Resident = c.Store.ReadResident
	c.Store.Pace = s.paceCompaction
	c.Env.Metrics.Gauge("replication_backlog", "Copies that this primary owes.", func() float64 {
		owed, _ := s.Backlog()
		return float64(owed)
	})
	return s
}

// Run serves and does the background work until ctx ends.
func (s *Server) Run(ctx context.Context) {
	var calls gate
	compare.Handle(s.mesh, s.compare)
	offer.Handle(s.mesh, s.takeOffer)
	holds.Handle(s.mesh, s.holds)
	scrub.Handle(s.mesh, s.scrubNow)
	handler := transfer.Handler(s, s.Servers.Key, s.Env.Now)
	web := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !calls.enter() {
			panic(http.ErrAbortHandler)
		}
		defer calls.leave()
		handler.ServeHTTP(w, r)
	})}
	listener := s.mesh.Listen(transfer.Service)

	sweeping := chore.Chore{Name: "sweep", Interval: sweepInterval, Step: chore.Whole(s.sweep)}
	scrubbing := chore.Chore{Name: "scrub", Interval: min(s.ScrubInterval, time.Minute), Step: chore.Whole(s.scrubIfDue)}
	var work sync.WaitGroup
	work.Go(func() { _ = web.Serve(listener) }) // It fails only when it is closed.
	work.Go(func() { s.repairForever(ctx) })
	work.Go(func() { sweeping.Repeat(ctx, s.Env.Log) })
	work.Go(func() { scrubbing.Repeat(ctx, s.Env.Log) })
	<-ctx.Done()
	_ = web.Close()
	calls.close()
	work.Wait()
	s.end()
	s.lateCopies.Wait()
}

// Read implements transfer.Server.
func (s *Server) Read(ctx context.Context, name id.Object, offset int, p []byte) (n int, err error) {
	err = s.scheduler.Do(ctx, schedule.Work{Bytes: len(p)}, func() error {
		n, err = s.Store.Read(ctx, name, offset, p)
		if err != nil && !errors.Is(err, object.ErrNotFound) {
			s.rounds.wake()
		}
		return err
	})
	return n, err
}

// Delete implements transfer.Server.
func (s *Server) Delete(ctx context.Context, objects []id.Object) error {
	return s.Store.Delete(ctx, objects)
}

// Put implements transfer.Server.
func (s *Server) Put(ctx context.Context, o object.Sealed, primary bool) error {
	if primary {
		return s.replicate(ctx, o)
	}
	return s.scheduler.Do(ctx, schedule.Work{Bytes: o.Size, Write: true}, func() error {
		s.placementMu.RLock()
		defer s.placementMu.RUnlock()
		if !s.Servers.Placement().Of(o.ID.Group).Has(s.mesh.Self) {
			return fmt.Errorf("the sender has another map: %w", object.ErrUnavailable)
		}
		return s.Store.Put(ctx, o)
	})
}

// runScheduled runs some of this server's own background work when the scheduler allows.
func (s *Server) runScheduled(ctx context.Context, w schedule.Work, run func() error) error {
	return s.pacer.Do(ctx, func() error { return s.scheduler.Do(ctx, w, run) })
}

// paceCompaction schedules a step of compaction. On a disk that is nearly full, clients' writes wait for it, so it is urgent.
func (s *Server) paceCompaction(ctx context.Context, bytes int, urgent bool, run func() error) error {
	purpose := schedule.Compaction
	if urgent {
		purpose = schedule.LastCopy
	}
	return s.runScheduled(schedule.With(ctx, purpose), schedule.Work{Bytes: bytes}, run)
}

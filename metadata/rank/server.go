// Package rank is the metadata server: it hosts this node's replicas and does
// the housekeeping of the ranks that it leads.
//
// Locking: a Server is safe for concurrent use. Run owns every goroutine.
package rank

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

// format is the version of the metadata database's keys and values.
const format = 1

// InodeSource hands out inode numbers.
type InodeSource interface {
	// DrawInodes returns the rank's first range at or past after, making one if it has none.
	DrawInodes(ctx context.Context, rank id.Rank, after id.Inode) (id.InodeRange, error)
}

// Deleter deletes objects durably. One that is already gone is no error.
type Deleter interface {
	Delete(ctx context.Context, objects []id.Object) error
}

// Config is what a Server runs on.
type Config struct {
	Node id.Node
	// Found creates rank 0 if the disk does not have it.
	Found     bool
	Disk      *disk.Disk
	CacheSize int64
	Inodes    InodeSource
	Objects   Deleter
	Log       *slog.Logger
}

// Server is a node's metadata server.
type Server struct {
	config   Config
	db       *disk.DB
	replica  *replica.Replica
	requests atomic.Uint64
}

// Status describes a rank.
type Status struct {
	Rank     id.Rank
	Leader   id.Node
	Inodes   uint64
	Requests uint64 // client operations that this leader has served
}

// Open loads the metadata on a disk.
func Open(c Config) (*Server, error) {
	db, err := c.Disk.OpenDB(disk.DBOptions{Name: "metadata", Format: format, CacheSize: c.CacheSize})
	if err != nil {
		return nil, err
	}
	s := &Server{config: c, db: db}
	config := replica.Config{Node: c.Node, Disk: c.Disk, DB: db, Log: c.Log}
	if c.Found {
		err = replica.Found(config)
	}
	if err == nil {
		s.replica, err = replica.Open(config)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// Run serves until ctx ends, or returns the storage failure that stopped it.
func (s *Server) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.replica.Run(ctx) })
	j := janitor{Config: s.config, replica: s.replica}
	for _, c := range j.chores() {
		group.Go(func() error {
			j.repeat(ctx, c)
			return nil
		})
	}
	return group.Wait()
}

// Close releases the database, once Run and every request have returned.
func (s *Server) Close() error {
	s.replica.Machine.Close()
	return s.db.Close()
}

// Do implements metadata.Ranks.
func (s *Server) Do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	for {
		reply, err := s.replica.Do(ctx, request)
		if !errors.Is(err, replica.ErrNotLeader) {
			if request.Op.Target() != 0 {
				s.requests.Add(1)
			}
			return reply, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Status describes the ranks on this node.
func (s *Server) Status() []Status {
	return []Status{{
		Rank:     s.replica.Rank,
		Leader:   s.replica.Status().Leader,
		Inodes:   s.replica.Machine.Ledger().Inodes,
		Requests: s.requests.Load(),
	}}
}

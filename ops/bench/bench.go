// Package bench measures any NFS or SMB server from outside. Every read is checked, and every write is made durable.
//
// Locking: a run belongs to one goroutine, which waits for its workers.
package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/internal/reach"
	"github.com/nasd-project/nasd/ops/internal/scratch"
)

const (
	mib  = 1 << 20
	page = 4 << 10
	// streamDepth is how many large transfers are in flight, as with Linux's read-ahead and write-back.
	streamDepth = 8
	// leftoverAge is longer than any run.
	leftoverAge = 24 * time.Hour
)

// Options are the scale of a run.
type Options struct {
	// Time is the length of each workload that does not have a size.
	Time time.Duration
	// MiB is the size of the large file.
	MiB int
	// Clients is how many calls the parallel workloads keep in flight, each on a connection of its own. SMB gets a quarter.
	Clients int
	// Chill, if set, empties the server's caches for a read from the disk.
	Chill func() error
	// Keep leaves the files behind.
	Keep     bool
	Password func() (string, error)
}

// Unit is what a rate counts in a second.
type Unit string

// The units.
const (
	Operations Unit = "op/s"
	Entries    Unit = "entry/s"
	MiB        Unit = "MiB/s"
)

// Result is an entry of `nasd bench --json`. The times are of one operation, in milliseconds.
type Result struct {
	Workload string  `json:"workload"`
	Rate     float64 `json:"rate"`
	Unit     Unit    `json:"unit"`
	Median   float64 `json:"p50_ms"`
	P99      float64 `json:"p99_ms"`
	P999     float64 `json:"p999_ms"`
}

// run keeps its first error, and does nothing after it.
type run struct {
	Options
	ctx     context.Context
	noise   []byte
	results []Result
	err     error
}

// Server measures a directory of any server, by its nfs:// or smb:// URL.
func Server(ctx context.Context, location string, o Options) ([]Result, error) {
	u, err := reach.Parse(location)
	if err != nil {
		return nil, err
	}
	r := &run{Options: o, ctx: ctx, noise: make([]byte, 33*mib)}
	_, _ = rand.Read(r.noise) // It never fails.
	switch u.Scheme {
	case "nfs":
		err = r.nfs(u)
	case "smb":
		err = r.smb(u)
	default:
		err = fmt.Errorf("the server is nfs:// or smb://, and not %s://", u.Scheme)
	}
	return r.results, err
}

// Cluster measures both protocols at one head, or else the first that is up, on a temporary share.
func Cluster(ctx context.Context, node *admin.Client, head netip.Addr, o Options) ([]Result, error) {
	status, err := node.Status(ctx)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(status.Nodes, func(n admin.NodeStatus) bool {
		return n.Ports.NFS != 0 && (n.Address == head || !head.IsValid())
	})
	if i < 0 {
		return nil, errors.New("no such head is up; `nasd node list` shows them")
	}
	n := status.Nodes[i]
	share, err := scratch.Make(ctx, node, "bench", leftoverAge, n.Address)
	defer share.Remove(ctx)
	if err != nil {
		return nil, err
	}
	o.Keep = true // They go with the share.
	export := fmt.Sprintf("nfs://%v/%s?mountport=%d", netip.AddrPortFrom(n.Address, n.Ports.NFS), share.Name, n.Ports.NFS)
	nfs, err := Server(ctx, export, o)
	if err != nil {
		return nfs, err
	}
	u := url.URL{
		Scheme: "smb",
		User:   url.UserPassword(share.Name, share.Password),
		Host:   netip.AddrPortFrom(n.Address, n.Ports.SMB).String(),
		Path:   share.Name,
	}
	smb, err := Server(ctx, u.String(), o)
	return append(nfs, smb...), err
}

// block returns a MiB of the large file, cut from the noise. The stride is odd, so no two of the first 8,192 are the same.
func (r *run) block(i int) []byte { return r.noise[i*1031%8192*page:][:mib] }

// checkRead returns the error of a read, or one for data that is wrong.
func checkRead(got, want []byte, err error) error {
	if err == nil && !bytes.Equal(got, want) {
		return errors.New("what was written reads back differently")
	}
	return err
}

// workload is some operations, numbered from zero.
type workload struct {
	name    string
	unit    Unit
	workers int
	// count is how many there are, or zero for as many as the time allows.
	count int
	// each is how many units one operation is, if more than one.
	each int
	do   func(worker, i int) error
	// finish, if set, is part of the time.
	finish func() error
}

// measure returns how many operations were done. Their numbers have no gaps.
func (r *run) measure(w workload) int {
	if r.err != nil {
		return 0
	}
	var next atomic.Int64
	var times histogram
	group, ctx := errgroup.WithContext(r.ctx)
	began := time.Now()
	for worker := range w.workers {
		group.Go(func() error {
			at := time.Now()
			for ctx.Err() == nil && (w.count > 0 || at.Sub(began) < r.Time) {
				i := int(next.Add(1)) - 1
				if w.count > 0 && i >= w.count {
					break
				}
				if err := w.do(worker, i); err != nil {
					return err
				}
				now := time.Now()
				times.add(now.Sub(at))
				at = now
			}
			return nil
		})
	}
	err := cmp.Or(group.Wait(), context.Cause(r.ctx))
	if err == nil && w.finish != nil {
		err = w.finish()
	}
	if err != nil {
		r.err = fmt.Errorf("%s: %w", w.name, err)
		return 0
	}
	done := times.count()
	if w.name != "" {
		r.results = append(r.results, Result{
			Workload: w.name,
			Rate:     math.Round(float64(done*max(w.each, 1)) / time.Since(began).Seconds()),
			Unit:     w.unit,
			Median:   times.quantile(0.5),
			P99:      times.quantile(0.99),
			P999:     times.quantile(0.999),
		})
	}
	return done
}

func (r *run) timed(name string, workers int, do func(worker, i int) error) int {
	return r.measure(workload{name: fmt.Sprint(name, "-", workers), unit: Operations, workers: workers, do: do})
}

// list measures listings of a directory of so many entries.
func (r *run) list(name string, entries int, count func() (int, error)) {
	r.measure(workload{
		name:    name,
		unit:    Entries,
		workers: 1,
		each:    entries,
		do: func(_, _ int) error {
			found, err := count()
			if err == nil && found != entries {
				err = fmt.Errorf("it has %d of the %d entries", found, entries)
			}
			return err
		},
	})
}

func (r *run) keepError(err error) { r.err = cmp.Or(r.err, err) }

func topName() string { return "nasd-bench-" + rand.Text()[:8] }

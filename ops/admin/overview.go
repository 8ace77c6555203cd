package admin

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

const (
	// maxShown bounds each list of Details.
	maxShown    = 200
	detailsWait = 3 * time.Second
)

// Overview is what the dashboard asks for often.
type Overview struct {
	Status Status `json:"status"`
	// Activity is by node, and Bounds are the seconds that its buckets end at.
	Activity map[id.Node]Activity `json:"activity"`
	Bounds   []float64            `json:"latency_bounds"`
}

// Activity is what a node has done since it started.
type Activity struct {
	Time    time.Time `json:"time"`
	Read    float64   `json:"read_bytes"`
	Written float64   `json:"written_bytes"`
	// NFS and SMB count the requests that took no longer than each of Overview.Bounds, and end
	// with the count of all. Requests that wait for other clients are left out.
	NFS []uint64 `json:"nfs_requests"`
	SMB []uint64 `json:"smb_requests"`

	CacheHits   float64 `json:"cache_hits"`
	CacheMisses float64 `json:"cache_misses"`
	CacheBytes  float64 `json:"cache_bytes"`
	CacheSaved  float64 `json:"cache_saved_seconds"`
}

// Details is the rest of the dashboard. A list is null if a rank or etcd did not answer, and has at most about 200 entries.
type Details struct {
	Shares   []ShareDetails      `json:"shares"`
	Subtrees []Subtree           `json:"subtrees"`
	Moves    []coordination.Move `json:"moves"`
	Clients  []Connection        `json:"clients"`
	Locks    []Holding           `json:"locks"`
}

// ShareDetails is a share, and how to mount it.
type ShareDetails struct {
	*share.Share
	Usage    *ShareUsage `json:"usage"`
	Commands Commands    `json:"commands"`
}

var (
	getOverview = endpoint[none, Overview]{"/v1/overview", requestTimeout}
	getDetails  = endpoint[none, Details]{"/v1/details", requestTimeout}
	getActivity = survey.NewQuestion[Activity]("admin/activity")
)

func (s *Service) activity(context.Context) Activity {
	r := s.Environment().Metrics.Read()
	return Activity{
		Time:        s.now(),
		Read:        r.Sum("read_bytes_total"),
		Written:     r.Sum("written_bytes_total"),
		NFS:         r.Buckets("nfs_request_seconds"),
		SMB:         r.Buckets("smb_request_seconds", "change_notify", "lock"),
		CacheHits:   r.Sum("cache_reads_total", "hit"),
		CacheMisses: r.Sum("cache_reads_total", "miss"),
		CacheBytes:  r.Sum("cache_bytes"),
		CacheSaved:  r.Sum("cache_saved_seconds_total"),
	}
}

func (s *Service) overview(ctx context.Context) Overview {
	status, _ := s.recentStatus()
	return Overview{Status: status, Activity: askAll(ctx, s, getActivity), Bounds: metric.LatencyBounds}
}

func (s *Service) details(ctx context.Context) (d Details) {
	ctx, cancel := context.WithTimeout(ctx, detailsWait)
	defer cancel()
	var parts sync.WaitGroup
	parts.Go(func() { d.Subtrees, _ = s.hottestSubtrees(ctx, maxShown) })
	parts.Go(func() { d.Clients = lastShown(s.Clients(ctx), nil) })
	parts.Go(func() { d.Moves = lastShown(s.Cluster.History(ctx)) })
	parts.Go(func() { d.Locks = lastShown(s.someLocks(ctx, maxShown)) })
	status, usage := s.recentStatus()
	host, ports := status.mountTarget(s.Mesh.Self)
	state := s.Cluster.State()
	for _, in := range lastShown(state.Shares.All(), nil) {
		found := ShareDetails{Share: in, Commands: ports.Commands(host, in, &state.Accounts)}
		if i := slices.IndexFunc(usage, func(u ShareUsage) bool { return u.Name == in.Name }); i >= 0 {
			found.Usage = &usage[i]
		}
		d.Shares = append(d.Shares, found)
	}
	parts.Wait()
	d.Shares = lastShown(d.Shares, nil)
	return d
}

// lastShown returns the end of a list, which is nil only after an error.
func lastShown[T any](all []T, err error) []T {
	if err != nil {
		return nil
	}
	return append([]T{}, all[max(len(all)-maxShown, 0):]...)
}

// mountTarget returns where clients had best mount: a floating address, or else this head, or else any.
func (s *Status) mountTarget(self id.Node) (host netip.Addr, ports Ports) {
	for _, n := range s.Nodes {
		for _, a := range s.Addresses {
			if a.Holder == n.Address {
				return a.Address.Addr(), n.Ports
			}
		}
		if n.Ports.NFS != 0 && (ports.NFS == 0 || n.ID == self) {
			host, ports = n.Address, n.Ports
		}
	}
	return host, ports
}

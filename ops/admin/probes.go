package admin

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"github.com/nasd-project/nasd/coordination/metric"
)

const (
	// recentLife is how long a status is reused. It bounds the work that a client without a login can cause.
	recentLife = time.Second
	usageWait  = time.Second
)

// recent is the cluster as it was a moment ago.
type recent struct {
	mu     sync.Mutex // guards the rest, and is held during a survey so that callers share it
	at     time.Time
	status Status
	usage  []ShareUsage // nil if a rank did not answer
}

func (s *Service) recentStatus() (Status, []ShareUsage) {
	r := &s.recent
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.at) > recentLife {
		r.status = s.Status(context.Background())
		r.usage = nil
		ctx, cancel := context.WithTimeout(context.Background(), usageWait)
		defer cancel()
		if usage, err := s.Usage(ctx); err == nil {
			r.usage = usage
		}
		r.at = time.Now()
	}
	return r.status, r.usage
}

// serveHealth only shows that the node runs.
func serveHealth(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }

func (s *Service) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if !s.Mesh.InTouch() || !s.Meta.Good(s.Meta.Epoch()) {
		http.Error(w, "this node is not in touch with its cluster", http.StatusServiceUnavailable)
		return
	}
	if status, _ := s.recentStatus(); status.Health == Unavailable {
		http.Error(w, "the cluster cannot serve some files", http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

func (s *Service) serveMetrics(w http.ResponseWriter, r *http.Request) {
	all := prometheus.Gatherers{s.Environment().Metrics, prometheus.GathererFunc(s.gatherCluster)}
	promhttp.HandlerFor(all, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

// gatherCluster returns the metrics that are of the whole cluster, which every node gives.
func (s *Service) gatherCluster() ([]*dto.MetricFamily, error) {
	status, usage := s.recentStatus()
	m := metric.NewSet()
	count := func(name, help string, value uint64) { m.Gauge(name, help, func() float64 { return float64(value) }) }
	m.Gauges("cluster_health", "One for the cluster's health, as this node sees it.", []string{"health"}, func(emit metric.Emit) {
		for _, health := range []Health{Healthy, Degraded, Unavailable} {
			emit(metric.Bool(status.Health == health), string(health))
		}
	})
	count("cluster_size_bytes", "The cluster's room for files, as df shows it.", status.Capacity.Total)
	count("cluster_free_bytes", "The cluster's free space, as df shows it.", status.Capacity.Free)
	m.Gauges("cluster_repair_copies", "Copies of objects that are still to be made, moved or mended.", []string{"state"}, func(emit metric.Emit) {
		emit(float64(status.Repair.Missing), "missing")
		emit(float64(status.Repair.Misplaced), "misplaced")
		emit(float64(status.Repair.Damaged), "damaged")
	})
	count("cluster_format", "The version of what the cluster stores and sends.", uint64(status.Format))
	m.Gauges("cluster_upgrade", "One for the state of an upgrade: none, blocked, ready or running.", []string{"state"}, func(emit metric.Emit) {
		for _, state := range []UpgradeState{UpgradeNone, UpgradeBlocked, UpgradeReady, UpgradeRunning} {
			emit(metric.Bool(status.Upgrade.State == state), string(state))
		}
	})
	var unserved uint64
	for _, a := range status.Addresses {
		if !a.Holder.IsValid() {
			unserved++
		}
	}
	count("cluster_unserved_addresses", "Floating addresses that no head serves.", unserved)
	for _, n := range status.Nodes {
		if n.ID == s.Mesh.Self {
			count("newest_format", "The newest format that this node handles.", uint64(n.NewestFormat))
			count("withheld_shares", "Shares that this head does not serve, as it cannot enforce their restrictions.", uint64(len(status.Withheld[n.ID])))
			count("store_objects", "Copies of objects on this node.", n.Objects)
			count("store_live_bytes", "The size of the copies on this node.", n.Capacity.Stored)
			count("store_reclaimable_bytes", "The bytes on this node that wait for compaction.", n.Capacity.Reclaimable)
		}
	}
	byShare := func(name, help string, value func(ShareUsage) uint64) {
		m.Gauges(name, help, []string{"share"}, func(emit metric.Emit) {
			for _, u := range usage {
				emit(float64(value(u)), u.Name)
			}
		})
	}
	byShare("share_bytes", "The bytes of a share's files.", func(u ShareUsage) uint64 { return u.Bytes })
	byShare("share_files", "The number of a share's files.", func(u ShareUsage) uint64 { return u.Files })
	byShare("share_quota_bytes", "A share's quota, or zero.", func(u ShareUsage) uint64 { return u.Quota })
	byShare("share_quota_files", "A share's quota of files, or zero.", func(u ShareUsage) uint64 { return u.QuotaFiles })
	byShare("share_trash_bytes", "The bytes in a share's trash.", func(u ShareUsage) uint64 { return u.TrashBytes })
	return m.Gather()
}

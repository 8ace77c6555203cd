package rank

import (
	"fmt"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/metadata"
)

// heatSamples is how many of a round's samples Heat follows up the tree.
const heatSamples = 256

var requestKinds = []string{"command", "query"}

func kindOf(op metadata.Op) int {
	if _, isQuery := op.(metadata.Query); isQuery {
		return 1
	}
	return 0
}

func (s *Server) declareMetrics() {
	m := s.Env.Metrics
	s.calls = m.Calls("metadata", "kind", requestKinds)
	s.followerQueries = m.Counter("follower_queries_total", "Queries that this node's replicas have answered for their leaders.")
	s.moves = m.Counters("subtree_moves_total", "Migrations from this node's ranks, done or abandoned.", "result")
	s.comparisons = m.Counters("rank_comparisons_total", "Comparisons of replicas by the ranks that this node has led: equal, diverged or undecided.", "result")
	for _, result := range []string{"equal", "diverged", "undecided"} { // An alert can see only the rise of a series that was there.
		s.comparisons.WithLabelValues(result)
	}
	s.rebuilds = m.Counter("rank_rebuilds_total", "Replicas on this node that had diverged, and were rebuilt.")
	byRank := func(name, help string, leadersOnly bool, value func(Status) float64) {
		m.Gauges(name, help, []string{"rank"}, func(emit metric.Emit) {
			for _, status := range s.Status() {
				if status.Leads || !leadersOnly {
					emit(value(status), fmt.Sprint(status.Rank))
				}
			}
		})
	}
	byRank("rank_leader", "Whether this node's replica leads its rank.", false,
		func(r Status) float64 { return metric.Bool(r.Leads) })
	byRank("rank_diverged", "Whether this node's replica differs from the others, and waits to be rebuilt.", false,
		func(r Status) float64 { return metric.Bool(r.Diverged) })
	byRank("rank_inodes", "The inodes of a rank that this node leads.", true,
		func(r Status) float64 { return float64(r.Inodes) })
	byRank("rank_current_replicas", "The replicas that are up to date, of a rank that this node leads.", true,
		func(r Status) float64 { return float64(len(r.Current)) })
	byRank("rank_requests_total", "The client operations that this leader and its followers have served.", true,
		func(r Status) float64 { return float64(r.Requests) })
}

// Heat returns the requests a second in the last round, by the split point that they fell under.
func (s *Server) Heat() map[id.Inode]float64 {
	rates := map[id.Inode]float64{}
	for _, h := range s.all() {
		l := h.leader()
		if l == nil || l.lastRound.Load() == nil {
			continue
		}
		round := l.lastRound.Load()
		tops := map[id.Inode]id.Inode{}
		counts := map[id.Inode]float64{}
		found := 0.0
		for i := 0; i < len(round.Samples); i += len(round.Samples)/heatSamples + 1 {
			if top := h.splitPointOf(round.Samples[i], tops, 0); top != 0 {
				counts[top]++
				found++
			}
		}
		for top, count := range counts {
			rates[top] = count / found * float64(round.Requests) / round.Length.Seconds()
		}
	}
	return rates
}

// splitPointOf returns the split point above an inode, or zero for one that has gone.
func (h *hosted) splitPointOf(ino id.Inode, known map[id.Inode]id.Inode, depth int) id.Inode {
	const maxDepth = 256
	if _, is := known[ino]; !is && depth < maxDepth {
		dir, _ := h.Machine.DirOf(ino)
		known[ino] = dir.Inode
		if dir.Parent != 0 && !dir.Pinned {
			known[ino] = h.splitPointOf(dir.Parent, known, depth+1)
		}
	}
	return known[ino]
}

package node

import (
	"context"
	"runtime"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination"
)

// stayLive keeps the node's lease, and publishes its load under it.
func (n *Node) stayLive(ctx context.Context) {
	last := n.measureWork()
	n.cluster.StayLive(ctx, n.mesh.Self, func() coordination.Load {
		before := last
		now := n.measureWork()
		last = now
		seconds := max(now.at.Sub(before.at), time.Second).Seconds()
		load := coordination.Load{
			Node:     n.mesh.Self,
			CPU:      (now.cpu - before.cpu).Seconds() / seconds,
			Requests: float64(now.requests-min(before.requests, now.requests)) / seconds,
		}
		load.Replication.Settled = n.cluster.State().Replication.Serial
		if n.objects != nil {
			_, load.Replication = n.objects.Backlog()
		}
		load.Replication.Reads = float64(now.reads-before.reads) / seconds
		load.Replication.Writes = float64(now.writes-before.writes) / seconds
		n.load.Store(&load)
		return load
	})
}

// work is what the node has done up to a moment.
type work struct {
	at                      time.Time
	cpu                     time.Duration
	requests, reads, writes uint64
}

func (n *Node) measureWork() work {
	w := work{at: time.Now(), cpu: cpuTime()}
	w.reads, w.writes = n.servers.Counts()
	if n.ranks != nil {
		for _, r := range n.ranks.Status() {
			w.requests += r.Requests
		}
	}
	return w
}

// cpuTime returns the processor time that the process has used, over the number of processors.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It cannot fail.
	return time.Duration(usage.Utime.Nano()+usage.Stime.Nano()) / time.Duration(runtime.GOMAXPROCS(0))
}

// cpuLoad returns the share of the machine's processors that the node last published as its own.
func (n *Node) cpuLoad() float64 {
	if load := n.load.Load(); load != nil {
		return load.CPU
	}
	return 0
}

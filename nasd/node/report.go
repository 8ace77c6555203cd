package node

import (
	"fmt"
	"net/netip"

	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/ops/admin"
)

func (n *Node) report() admin.Status {
	usage, self := n.store.Usage(), n.config.Listen
	status := admin.Status{
		Health: admin.Healthy, Problems: []string{}, Cluster: n.cluster.Charter.ID,
		Capacity: admin.Capacity{Total: usage.Total, Free: usage.Free, Stored: usage.Live, Reclaimable: usage.Dead},
		Nodes:    []admin.NodeStatus{{ID: n.dir.Identity.Node, Address: self, Up: true, Version: n.config.Version}},
	}
	if usage.Free < object.MaxSize {
		status.Health, status.Problems = admin.Degraded, append(status.Problems, "the disk is full; delete files or add space")
	}
	for _, r := range n.ranks.Status() {
		rank := admin.RankStatus{ID: r.Rank, Leader: self, Inodes: r.Inodes, Requests: r.Requests}
		if r.Leader == 0 {
			rank.Leader = netip.Addr{}
			status.Health, status.Problems = admin.Unavailable, append(status.Problems, fmt.Sprintf("rank %d has no leader", r.Rank))
		}
		status.Ranks = append(status.Ranks, rank)
	}
	return status
}

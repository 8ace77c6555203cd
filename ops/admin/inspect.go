package admin

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
)

// Outlook is how a node sees the time and its peers.
type Outlook struct {
	Node id.Node   `json:"node"`
	Time time.Time `json:"time"`
	// Ahead is how far its clock is at least from that of the node that asked.
	Ahead   time.Duration `json:"ahead_ns"`
	Unheard []id.Node     `json:"unheard"`
}

var (
	inspect    = endpoint[none, []Outlook]{"/v1/nodes/inspect", requestTimeout}
	getOutlook = mesh.NewMethod[mesh.None, asJSON[Outlook]]("admin/outlook")
)

func (s *Service) outlook() Outlook {
	o := Outlook{Node: s.Mesh.Self, Time: time.Now(), Unheard: []id.Node{}}
	for _, n := range s.Cluster.Map().Nodes {
		if !s.Mesh.Hears(n.ID) {
			o.Unheard = append(o.Unheard, n.ID)
		}
	}
	return o
}

func (s *Service) inspect(ctx context.Context) (all []Outlook) {
	asked := time.Now()
	answers := askAll(ctx, s.Mesh, getOutlook)
	answered := time.Now()
	for _, node := range slices.Sorted(maps.Keys(answers)) {
		o := answers[node]
		o.Ahead = max(o.Time.Sub(answered), 0) + min(o.Time.Sub(asked), 0)
		all = append(all, o)
	}
	return all
}

// Inspect returns the outlook of each node that answers.
func (c *Client) Inspect(ctx context.Context) ([]Outlook, error) { return inspect.call(ctx, c, none{}) }

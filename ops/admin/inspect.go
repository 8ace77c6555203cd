package admin

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// Outlook is how a node sees the time and its peers.
type Outlook struct {
	Node id.Node   `json:"node"`
	Time time.Time `json:"time"`
	// Ahead is the least by which its clock is ahead of the asking node's. It is negative if it is behind.
	Ahead time.Duration `json:"ahead_ns"`
	// Unheard are the nodes that do not answer it.
	Unheard []id.Node `json:"unheard"`
}

var (
	inspect    = endpoint[none, []Outlook]{"/v1/nodes/inspect", requestTimeout}
	getOutlook = survey.NewQuestion[Outlook]("admin/outlook")
)

func (s *Service) outlook(context.Context) Outlook {
	o := Outlook{Node: s.Mesh.Self, Time: s.now(), Unheard: []id.Node{}}
	for _, n := range s.Cluster.Map().Nodes {
		if !s.Mesh.Hears(n.ID) {
			o.Unheard = append(o.Unheard, n.ID)
		}
	}
	return o
}

func (s *Service) inspect(ctx context.Context) (all []Outlook) {
	asked := s.now()
	answers := askAll(ctx, s, getOutlook)
	answered := s.now()
	for _, node := range slices.Sorted(maps.Keys(answers)) {
		o := answers[node]
		// The node read its clock at some time between the two readings here.
		o.Ahead = max(o.Time.Sub(answered), 0) + min(o.Time.Sub(asked), 0)
		all = append(all, o)
	}
	return all
}

// Inspect returns the outlook of each node that answers.
func (c *Client) Inspect(ctx context.Context) ([]Outlook, error) { return inspect.call(ctx, c, none{}) }

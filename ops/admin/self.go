package admin

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// Self is what a node can tell the others, and do for them.
type Self struct {
	Report  func(context.Context) *Report
	Clients func() []Connection
	// Heat returns the requests a second of the subtrees whose ranks it leads.
	Heat    func() map[id.Inode]float64
	Restart func() error
}

// Answer has a node answer the others.
func (s *Service) Answer(self Self) {
	survey.Answer(s.Mesh, func(ctx context.Context) *survey.Report { return self.Report(ctx).forSurvey() })
	getClients.Answer(s.Mesh, func(context.Context) []Connection { return self.Clients() })
	getHeat.Answer(s.Mesh, func(context.Context) map[id.Inode]float64 { return self.Heat() })
	getActivity.Answer(s.Mesh, s.activity)
	getOutlook.Answer(s.Mesh, s.outlook)
	s.answerRestarts(self)
}

// askAll returns the answers of the nodes that give one.
func askAll[T any](ctx context.Context, s *Service, q survey.Question[T]) map[id.Node]T {
	return q.AskAll(ctx, s.Mesh, s.Cluster.Map().Nodes)
}

// PortsOf asks one node where it serves.
func (s *Service) PortsOf(ctx context.Context, node id.Node) (ports Ports, answered bool) {
	report, err := s.surveyor().ReportOf(ctx, node)
	if err != nil || report == nil {
		return ports, false
	}
	return Ports(report.Ports), true
}

package admin

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/ops/internal/ports"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// Report is what a node says of itself.
type Report = survey.Report

// Ports are where a node serves. Those of NFS and SMB are zero unless it is a head.
type Ports = ports.Ports

// Commands mount one share. They are empty if there is no head.
type Commands = ports.Commands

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
	survey.Answer(s.Mesh, self.Report)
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

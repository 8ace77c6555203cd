package admin

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
)

// RestartCheck is the result of a check that found no reason against restarting a node.
type RestartCheck struct {
	// Node is zero if the node that the client talks to is too old to be asked about any.
	Node id.Node `json:"node"`
	// Checked is false if a node's release is too old to check its config.
	Checked bool `json:"checked"`
}

var (
	checkRestart = endpoint[nodeRequest, RestartCheck]{"/v1/nodes/check-restart", requestTimeout}
	restartNode  = endpoint[nodeRequest, id.Node]{"/v1/nodes/restart", requestTimeout}

	// A node refuses either of these with an error.
	askCheckRestart = mesh.NewMethod[mesh.None, mesh.None]("admin/check-restart")
	askRestart      = mesh.NewMethod[mesh.None, mesh.None]("admin/restart")
)

// Restarter is how a node restarts. Each function returns why it will not.
type Restarter struct {
	// Check changes nothing.
	Check func(context.Context) error
	// Restart returns before the node begins to stop.
	Restart func(context.Context) error
}

// AnswerRestarts has a node restart when the others ask. It takes the place of Self.Restart.
func (s *Service) AnswerRestarts(r Restarter) {
	askCheckRestart.Handle(s.Mesh, func(ctx context.Context, _ *mesh.None) (*mesh.None, error) {
		return &mesh.None{}, r.Check(ctx)
	})
	askRestart.Handle(s.Mesh, func(ctx context.Context, _ *mesh.None) (*mesh.None, error) {
		return &mesh.None{}, r.Restart(ctx)
	})
}

func (s *Service) answerRestarts(self Self) {
	if self.Restart == nil {
		return
	}
	askRestart.Handle(s.Mesh, func(context.Context, *mesh.None) (*mesh.None, error) {
		return &mesh.None{}, self.Restart()
	})
}

func (s *Service) checkRestart(ctx context.Context, q nodeRequest) (RestartCheck, error) {
	n, err := findNode(s.Cluster.Map(), q.Node)
	if err != nil {
		return RestartCheck{}, err
	}
	_, err = askCheckRestart.Call(ctx, s.Mesh, n.ID, &mesh.None{})
	if lacksRestartCheck(err, n.ID) {
		return RestartCheck{Node: n.ID}, nil
	}
	return RestartCheck{Node: n.ID, Checked: true}, err
}

// restartNode returns once the node has agreed to stop, and to run its program afresh.
func (s *Service) restartNode(ctx context.Context, q nodeRequest) (id.Node, error) {
	n, err := findNode(s.Cluster.Map(), q.Node)
	if err != nil {
		return 0, err
	}
	_, err = askRestart.Call(ctx, s.Mesh, n.ID, &mesh.None{})
	return n.ID, err
}

// CheckRestart has a node's installed program check the node's config. The error says why it would not start.
func (c *Client) CheckRestart(ctx context.Context, node string) (RestartCheck, error) {
	result, err := checkRestart.call(ctx, c, nodeRequest{Node: node})
	if lacksRoute(err) {
		return RestartCheck{}, nil
	}
	return result, err
}

// RestartNode has a node stop, and run its program afresh. It does not wait for that.
func (c *Client) RestartNode(ctx context.Context, node string) (id.Node, error) {
	return restartNode.call(ctx, c, nodeRequest{Node: node})
}

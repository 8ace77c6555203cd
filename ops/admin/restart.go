package admin

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
)

var (
	restartNode = endpoint[nodeRequest, id.Node]{"/v1/nodes/restart", requestTimeout}
	restart     = mesh.NewMethod[mesh.None, mesh.None]("admin/restart")
)

func (s *Service) answerRestarts(self Self) {
	restart.Handle(s.Mesh, func(context.Context, *mesh.None) (*mesh.None, error) { return &mesh.None{}, self.Restart() })
}

// restartNode returns once the node has agreed to stop, and to run its program afresh.
func (s *Service) restartNode(ctx context.Context, q nodeRequest) (id.Node, error) {
	n, err := findNode(s.Cluster.Map(), q.Node)
	if err != nil {
		return 0, err
	}
	_, err = restart.Call(ctx, s.Mesh, n.ID, &mesh.None{})
	return n.ID, err
}

// RestartNode has a node stop, and run its program afresh. It does not wait for that.
func (c *Client) RestartNode(ctx context.Context, node string) (id.Node, error) {
	return restartNode.call(ctx, c, nodeRequest{Node: node})
}

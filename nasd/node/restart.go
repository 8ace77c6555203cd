package node

import (
	"context"
	"errors"
	"time"
)

// restartDelay lets the answer to a request for a restart leave first.
const restartDelay = 100 * time.Millisecond

// ErrRestart is delivered by Failed when an operator has asked for a restart.
var ErrRestart = errors.New("a restart was asked for")

// checkRestart says why the node would not come back from a restart.
func (n *Node) checkRestart(ctx context.Context) error {
	switch c := n.config; {
	case c.CheckRestart != nil:
		return c.CheckRestart(ctx, n.cluster.State().Format())
	case c.CanRestart != nil:
		return c.CanRestart()
	}
	return errors.New("it cannot find its own program")
}

// restart checks for itself, because the command that asks may be of a release that does not.
func (n *Node) restart(ctx context.Context) error {
	if err := n.checkRestart(ctx); err != nil {
		n.env.Log.Warn("refused to restart", "error", err)
		return err
	}
	time.AfterFunc(restartDelay, func() { n.fail(ErrRestart) })
	return nil
}

package rank

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata/internal/replica"
)

const (
	// On this stream a diverged replica sends its rank. The leader sends a checkpoint, and then its keys as in a snapshot.
	rebuildStream   = "rank/rebuild"
	rebuildInterval = 250 * time.Millisecond
)

// keepRebuilding rebuilds the replica whenever it has diverged, until ctx ends.
func (h *hosted) keepRebuilding(ctx context.Context) {
	chore.Chore{
		Name:     "rebuild a replica that has diverged",
		Interval: rebuildInterval,
		Step:     chore.Whole(h.rebuildIfDiverged),
		Backoff:  func(took time.Duration) time.Duration { return dutyBackoff + took },
	}.Repeat(ctx, h.Env.Log.With("rank", h.Rank))
}

func (h *hosted) rebuildIfDiverged(ctx context.Context) error {
	leader := h.Status().Leader
	if !h.Diverged() || leader == 0 || leader == h.Node {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := h.server.Mesh.OpenStream(ctx, leader, rebuildStream)
	if err != nil {
		return err
	}
	var at replica.Checkpoint
	if err := cmp.Or(stream.Send(&rankID{h.Rank}), stream.Receive(&at)); err != nil {
		return fmt.Errorf("node %d: %w", leader, err)
	}
	err = h.Rebuild(ctx, &at, func(state *disk.Replacement) error { return receiveKeys(stream, h.Disk, state) })
	if err == nil {
		h.server.rebuilds.Inc()
	}
	return err
}

func (s *Server) serveRebuild(stream *mesh.Stream) error {
	l, err := s.leadingNamed(stream)
	if err != nil {
		return err
	}
	return l.CopyState(func(at *replica.Checkpoint, state pebble.Reader) error {
		if err := stream.Send(at); err != nil {
			return err
		}
		return sendKeys(stream, l.hosted.Rank, state)
	})
}

package rank

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// A snapshot is an envelope, then chunks of keys, and an empty chunk. The receiver
// acknowledges the envelope and the empty chunk.
const (
	snapshotStream = "rank/snapshot"
	chunkSize      = 512 << 10
)

type pair struct{ Key, Value []byte }

func (p *pair) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &p.Key)
	wire.Bytes(c, 2, &p.Value)
}

type chunk []pair

func (ch *chunk) Fields(c *wire.Codec) { wire.List(c, 1, (*[]pair)(ch)) }

func (t *transport) SendSnapshot(ctx context.Context, rank id.Rank, m *raftpb.Message, state pebble.Reader) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, err := t.OpenStream(ctx, id.Node(m.GetTo()), snapshotStream)
	if err != nil {
		return err
	}
	if err := cmp.Or(s.Send(&envelope{rank, m}), s.Receive(&mesh.None{})); err != nil {
		return err
	}
	if err := sendKeys(s, rank, state); err != nil {
		return err
	}
	return s.Receive(&mesh.None{})
}

// sendKeys sends a rank's namespace in chunks, and an empty one only if that was all of it.
func sendKeys(s *mesh.Stream, rank id.Rank, state pebble.Reader) error {
	var next chunk
	var size int
	var failure error
	flush := func() {
		failure = s.Send(&next)
		next, size = next[:0], 0
	}
	start, end := namespace.Span(rank)
	err := disk.Scan(state, start, end, func(key, value []byte) bool {
		next = append(next, pair{bytes.Clone(key), bytes.Clone(value)})
		size += len(key) + len(value)
		if size >= chunkSize {
			flush()
		}
		return failure == nil
	})
	if len(next) > 0 && failure == nil {
		flush()
	}
	if err := cmp.Or(err, failure); err != nil {
		return err
	}
	return s.Send(&chunk{})
}

// receiveKeys stages what sendKeys sends.
func receiveKeys(s *mesh.Stream, on *disk.Disk, state *disk.Replacement) error {
	for state.Err() == nil {
		var next chunk
		err := s.Receive(&next)
		if err != nil || len(next) == 0 {
			return err
		}
		if !on.Reserve(chunkSize, disk.ForMetadata) {
			return errors.New("the disk is full")
		}
		for _, p := range next {
			state.Set(p.Key, p.Value)
		}
	}
	return nil
}

func (t *transport) receiveSnapshot(s *mesh.Stream) error {
	var about envelope
	if err := s.Receive(&about); err != nil {
		return err
	}
	h, err := t.hosting(about.Rank)
	if err != nil {
		return err
	}
	if err := s.Send(&mesh.None{}); err != nil {
		return err
	}
	err = h.ReceiveSnapshot(s.Context(), about.Message, func(state *disk.Replacement) error { return receiveKeys(s, h.Disk, state) })
	if err != nil {
		return err
	}
	return s.Send(&mesh.None{})
}

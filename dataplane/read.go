package dataplane

import (
	"context"
	"errors"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Read returns verified data from any good copy, and less than len(p) only at
// the object's end. It fails with ErrUnavailable if a silent server may have one.
func (s *Servers) Read(ctx context.Context, name id.Object, offset int, p []byte) (int, error) {
	table := s.Placement()
	holders := s.nearestFirst(table.Of(name.Group).Nodes())
	n, err := s.readAny(ctx, holders, name, offset, p)
	if err == nil {
		return n, nil
	}
	// An object that moves reaches its holders before it leaves any other server,
	// so by asking them last, a read cannot miss it.
	n, err = s.readAny(ctx, slices.Concat(table.Others(name.Group), holders), name, offset, p)
	switch {
	case err == nil:
		return n, nil
	case s.Placement().Map.Version != table.Map.Version:
		return s.Read(ctx, name, offset, p)
	case errors.Is(err, object.ErrCorrupt) && offset/object.PieceSize != (offset+len(p)-1)/object.PieceSize:
		return s.readPieces(ctx, name, offset, p)
	}
	return 0, err
}

// readAny tries servers in turn. It fails with ErrNotFound only if every one says that it
// lacks the object. Otherwise its error joins all the other failures.
func (s *Servers) readAny(ctx context.Context, nodes []id.Node, name id.Object, offset int, p []byte) (int, error) {
	var failures []error
	for _, node := range nodes {
		if !s.Mesh.Hears(node) {
			failures = append(failures, errSilent(node))
			continue
		}
		n, err := s.At(node).Read(ctx, name, offset, p)
		if err == nil {
			return n, nil
		}
		if !errors.Is(err, object.ErrNotFound) {
			failures = append(failures, err)
		}
	}
	if failures == nil {
		return 0, object.ErrNotFound
	}
	return 0, errors.Join(failures...)
}

// readPieces is for when every copy is damaged, but perhaps not in the same place.
func (s *Servers) readPieces(ctx context.Context, name id.Object, offset int, p []byte) (total int, err error) {
	for total < len(p) {
		piece := p[total:min(len(p), total+object.PieceSize-(offset+total)%object.PieceSize)]
		n, err := s.Read(ctx, name, offset+total, piece)
		total += n
		if err != nil || n < len(piece) {
			return total, err
		}
	}
	return total, nil
}

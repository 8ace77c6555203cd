package server

import (
	"context"
	"maps"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane"
)

var holds = mesh.NewMethod[id.Objects, id.Objects]("objects/holds")

func (s *Server) holds(_ context.Context, asked *id.Objects) (*id.Objects, error) {
	var found id.Objects
	for _, name := range *asked {
		has, err := s.Store.Has(name)
		if err != nil {
			return nil, err
		}
		if has {
			found = append(found, name)
		}
	}
	return &found, nil
}

// Short returns those of some objects that have too few good copies on the
// servers that answer, and how many each has.
func Short(ctx context.Context, servers *dataplane.Servers, objects []id.Object) map[id.Object]int {
	table := servers.Placement()
	// ask counts a server that fails as having nothing.
	ask := func(node id.Node, about id.Objects, copies map[id.Object]int) {
		found, err := holds.Call(ctx, servers.Mesh, node, &about)
		if err != nil {
			return
		}
		for _, name := range *found {
			copies[name]++
		}
	}
	placed := map[id.Object]int{}
	for node, batch := range table.Sort(objects) {
		ask(node, batch, placed)
	}
	var doubtful id.Objects
	short := map[id.Object]int{}
	for _, name := range objects {
		if placed[name] < table.Target {
			doubtful = append(doubtful, name)
			short[name] = 0
		}
	}
	if len(doubtful) == 0 {
		return nil
	}
	for _, n := range table.Map.With(topology.Store) {
		ask(n.ID, doubtful, short)
	}
	maps.DeleteFunc(short, func(_ id.Object, copies int) bool { return copies >= table.Target })
	return short
}

package dataplane

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/placement"
)

const (
	// groupTries is how many groups a write considers, to avoid servers that are silent or full.
	groupTries = 32
	writePause = 50 * time.Millisecond
)

// Write stores parts, joined, as one durable object, and returns its name with
// the group filled in. Objects with the same place, unless that is zero, go to the
// same servers if those can take them. While too few servers answer, it waits.
func (s *Servers) Write(ctx context.Context, name id.Object, place id.Inode, parts [][]byte, size int) (id.Object, error) {
	s.writes.Add(1)
	refusals := 0
	for {
		table := s.Placement()
		var servers []id.Node
		var err error
		name.Group, servers, err = s.chooseGroup(table, place, size)
		if err == nil {
			sealed, buf := object.Seal(name, parts)
			err = s.At(s.nearestFirst(servers)[0]).Put(ctx, sealed, true)
			buf.Release()
		}
		switch {
		case err == nil:
			return name, nil
		case errors.Is(err, object.ErrUnavailable):
			if err := s.Mesh.Pause(ctx, writePause); err != nil {
				return name, err
			}
		case refusals == topology.Replicas || len(table.Map.Offering(topology.Store)) == table.Target:
			return name, err
		default:
			refusals++
			place = 0 // Another group has other disks.
		}
	}
}

// chooseGroup returns a group, and those of its servers that can take an object.
func (s *Servers) chooseGroup(table *placement.Table, place id.Inode, size int) (best id.Group, able []id.Node, err error) {
	err = object.ErrNoSpace
	enough := table.Required
	draws := rand.NewPCG(uint64(place), 0)
	if place == 0 {
		enough = table.Target
		draws = rand.NewPCG(rand.Uint64(), 0)
	}
	for range groupTries {
		group := id.Group(draws.Uint64() % id.Groups)
		nodes := slices.DeleteFunc(table.Of(group).Nodes(), func(n id.Node) bool { return !s.Mesh.Hears(n) })
		if len(nodes) < table.Required {
			err = object.ErrUnavailable
		}
		nodes = slices.DeleteFunc(nodes, func(n id.Node) bool {
			space, known := s.Mesh.SpaceOf(n)
			return known && space.Free < uint64(size)
		})
		if len(nodes) > len(able) {
			best = group
			able = nodes
			if len(able) >= enough {
				break
			}
		}
	}
	if len(able) >= table.Required {
		err = nil
	}
	return best, able, err
}

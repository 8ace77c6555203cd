package floating

import (
	"cmp"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// standing is where one address is, and the heads that could serve it, in order.
type standing struct {
	holder id.Node
	able   []id.Node
}

// plan returns the head that should hold each address, or zero. It moves an
// address only if its holder cannot keep it, or to even out the heads' counts.
func plan(standings []standing) []id.Node {
	due := make([]id.Node, len(standings))
	load := map[id.Node]int{}
	for i, s := range standings {
		if slices.Contains(s.able, s.holder) {
			due[i] = s.holder
			load[s.holder]++
		}
	}
	// Addresses that have no holder go first, so that they make other moves needless.
	for _, homeless := range []bool{true, false} {
		for i, s := range standings {
			if len(s.able) == 0 || homeless != (due[i] == 0) {
				continue
			}
			idlest := slices.MinFunc(s.able, func(a, b id.Node) int { return cmp.Compare(load[a], load[b]) })
			if homeless || load[due[i]] > load[idlest]+1 {
				load[due[i]]--
				load[idlest]++
				due[i] = idlest
			}
		}
	}
	return due
}

package floating

import (
	"cmp"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// claim is where one address is, and the heads that could serve it, in order.
type claim struct {
	holder id.Node
	able   []id.Node
}

// plan returns the head that should hold each address, or zero. It moves an
// address only if its holder cannot keep it, or to even out the heads' counts.
func plan(claims []claim) []id.Node {
	due, load := make([]id.Node, len(claims)), map[id.Node]int{}
	for i, c := range claims {
		if slices.Contains(c.able, c.holder) {
			due[i] = c.holder
			load[c.holder]++
		}
	}
	// Addresses that have no holder go first, so that they make other moves needless.
	for _, homeless := range []bool{true, false} {
		for i, c := range claims {
			if len(c.able) == 0 || homeless != (due[i] == 0) {
				continue
			}
			idlest := slices.MinFunc(c.able, func(a, b id.Node) int { return cmp.Compare(load[a], load[b]) })
			if homeless || load[due[i]] > load[idlest]+1 {
				load[due[i]]--
				load[idlest]++
				due[i] = idlest
			}
		}
	}
	return due
}

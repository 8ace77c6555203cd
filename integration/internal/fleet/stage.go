package fleet

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// Stage is a part of a cluster's way from the last release to this tree's format.
type Stage struct {
	Name  string
	Steps []Step
}

// Step is one command of the administrator's. It returns when the cluster is healthy again.
type Step struct {
	Name string
	Take func()
}

// Rollout returns the stages for a cluster of the last release: forward, back, forward again, and `nasd upgrade`.
func (f *Fleet) Rollout(t testing.TB) []Stage {
	t.Helper()
	released, current := release.Last(t).Program, rig.Current(t)
	upgrade := Step{"nasd upgrade", func() { f.Nodes[0].Run("upgrade", "--yes") }}
	return []Stage{
		{"forward", f.replacements(current)},
		{"back", f.replacements(released)},
		{"forward again", f.replacements(current)},
		{"upgrade", []Step{upgrade}},
	}
}

func (f *Fleet) replacements(program rig.Program) (steps []Step) {
	for _, n := range f.Nodes {
		steps = append(steps, Step{fmt.Sprint("the restart of node ", n.ID), func() { f.Replace(n, program) }})
	}
	return steps
}

package integration

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/model"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestRandomCallsAgreeWithTheModel(t *testing.T) {
	n, c := mounted(t)
	checkers := make([]*model.Checker, 4)
	for seed := range checkers {
		checkers[seed] = model.New(ok(t, c.Mkdir(c.Root, fmt.Sprint(seed), 0o777)).Handle, uint64(seed))
	}
	for round := range 3 {
		rig.Parallel(t, len(checkers), len(checkers), func(seed int) error {
			for step := range 1000 {
				if err := checkers[seed].Step(c); err != nil {
					return fmt.Errorf("seed %d, round %d, step %d: %w", seed, round, step, err)
				}
			}
			return checkers[seed].Verify(c)
		})
		n = n.Restart(n.Disk.PowerCut(round*40, uint64(round)))
		c = n.Mount("/data")
	}
	seen := map[nfs3.Status]bool{}
	for _, checker := range checkers {
		rig.Check(t, checker.Verify(c))
		for status := range checker.Outcomes {
			seen[status] = true
		}
	}
	rig.Equal(t, "the number of different outcomes", len(seen), 9)
}

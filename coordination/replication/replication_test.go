package replication

import (
	"cmp"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/coordination/tuning"
)

func settle(s State, settings tuning.Replication, reads, writes float64) State {
	for range 3 {
		s = s.Next(settings, 3, []Report{{Reads: reads, Writes: writes, Settled: s.Serial}})
	}
	return s
}

func TestTheCountFollowsTheLoad(t *testing.T) {
	for _, c := range []struct {
		from, least, most int
		reads, writes     float64
		want              int
	}{
		{2, 2, 3, 100, 20, 3}, {3, 2, 3, 0, 100, 2}, {3, 1, 3, 0, 100, 1}, {3, 1, 3, 20, 40, 2}, {1, 1, 3, 1000, 100, 3}, {3, 1, 3, 120, 120, 2},
		{2, 2, 3, 5, 5, 2}, {3, 2, 3, 5, 5, 3}, {3, 2, 2, 100, 0, 2}, {2, 3, 3, 0, 100, 3},
	} {
		settings := tuning.Defaults().Replication
		settings.Least, settings.Most = c.least, c.most
		got := settle(State{Wanted: c.from % 3, Reads: c.from % 3, Writes: c.from % 3}, settings, c.reads, c.writes)
		if got.Reads != c.want%3 || got.Writes != c.want%3 {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

// Nodes take each step late. No reader may count on a copy that some writer, or its queue, has yet to make.
func TestReadersNeverCountOnMoreThanWritersWaitFor(t *testing.T) {
	r, settings, history := rand.New(rand.NewPCG(1, 2)), tuning.Defaults().Replication, []State{{}}
	settings.Least = 1
	reports, s := make([]Report, 3), State{}
	for range 10_000 {
		node := &reports[r.IntN(len(reports))]
		*node = Report{Reads: 100 * r.ExpFloat64(), Writes: 100 * r.ExpFloat64(), Settled: node.Settled + Serial(r.IntN(len(history)-int(node.Settled)))}
		s = s.Next(settings, 3, reports)
		if int(s.Serial) == len(history) {
			history = append(history, s)
		}
		inForce := history[min(reports[0].Settled, reports[1].Settled, reports[2].Settled):]
		for _, reader := range inForce {
			for _, writer := range inForce {
				if cmp.Or(reader.Reads, 3) > cmp.Or(writer.Writes, 3) {
					t.Fatalf("in force at once: %+v", inForce)
				}
			}
		}
	}
	if len(history) < 100 {
		t.Errorf("only %d steps", len(history))
	}
}

//go:build faults

// Package faults runs clusters of real nodes through seeded schedules of faults,
// while clients work through every head, and checks all that the clients saw.
//
// A seed fixes the faults, their times and the clients' choices. It does not fix
// how threads interleave, so a rare finding may take several runs to show again.
package faults

import (
	"flag"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	schedules = flag.Uint64("schedules", 4, "how many schedules to run")
	only      = flag.String("only", "", "draw from these faults alone, separated by commas")
	soak      = flag.Duration("soak", 0, "how long one cluster is to endure schedule after schedule")
	clocks    = flag.Bool("clocks", false, "let clocks jump, which takes a build of everything from scratch")
	race      = flag.Bool("race-nodes", false, "build the nodes with the race detector")
)

// sizes are those of the clusters, by seed. With four or five nodes, copies and replicas are rebuilt elsewhere.
var sizes = []int{3, 4, 3, 1, 3, 4, 3, 5}

func TestSchedules(t *testing.T) {
	program, tally := build(t), newTally()
	t.Cleanup(func() {
		t.Log(tally)
		for _, what := range []string{"namespace calls", "reads and writes", "lock calls", "KiB read back"} {
			if tally.counts["checked: "+what] < int(*schedules) {
				t.Errorf("hardly any %s were checked", what)
			}
		}
	})
	for seed := *firstSeed; seed < *firstSeed+*schedules; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := schedule{seed: seed}
			if *only != "" {
				s.only = strings.Split(*only, ",")
			}
			format := wire.NewestFormat
			if seed%3 == 2 { // It is upgraded during its storm.
				format = wire.Format1
			}
			if err := startCluster(t, program, sizes[seed%uint64(len(sizes))], format, tally).round(s); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestTheCheckersCatchABrokenBuild(t *testing.T) {
	const store, replica, namespace = module + "dataplane/store", module + "metadata/internal/replica", module + "metadata/internal/namespace"
	for name, sabotage := range map[string]struct {
		patches []patch
		faults  []string
		finding string
	}{
		"a segment is not synced": {
			[]patch{{store, "commit.go", "out.file.SyncData()", "error(nil)"}}, []string{"power cut of all"}, "NFS status 5|status 0xc00000e9",
		},
		"the log is not synced": {
			[]patch{{replica, "loop.go", "l.synced <- r.DB.Sync()", "l.synced <- nil"}}, []string{"power cut of all"},
			"not linearizable|NFS status|status 0xc|differs|should have",
		},
		"node 2 applies a rule of its own": {
			[]patch{{replica, "apply.go", "\t\tdigest = p.Digest\n", "\t\tdigest = p.Digest\n\t\tif l.Node == 2 {\n\t\t\tp.Conditions.Age++\n\t\t}\n"}},
			[]string{"delay"}, "replica .*node 2",
		},
		"a fenced head may commit": {[]patch{
			{namespace, "apply.go", "\tcase b.fenced():\n", "\tcase !writes && b.fenced():\n"},
			{namespace, "apply.go", "\tb.expireResults()\n", "\tb.expireResults()\n\t_, writes := request.Op.(*metadata.Write)\n"},
			{namespace, "write.go", "case head == 0 || n.Grant.Head != head:", "case head == 0:"},
		}, []string{"isolation"}, "reads and writes .* not linearizable"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, build(t, sabotage.patches...), 3, wire.NewestFormat, newTally())
			for seed := range uint64(20) {
				if err := c.round(schedule{seed: seed, only: sabotage.faults}); err != nil {
					t.Logf("schedule %d: %v", seed, err)
					if !regexp.MustCompile(sabotage.finding).MatchString(err.Error()) {
						t.Error("that is not what the sabotage would cause")
					}
					return
				}
			}
			t.Error("nothing was found")
		})
	}
}

func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("needs -soak")
	}
	tally := newTally()
	c := startCluster(t, build(t), 4, wire.NewestFormat, tally)
	veteran, samples := c.machines[0], []metrics{}
	for seed, began := *firstSeed, time.Now(); time.Since(began) < *soak; seed++ {
		if err := c.round(schedule{seed: seed, veteran: veteran}); err != nil {
			t.Fatalf("schedule %d: %v", seed, err)
		}
		// What a sync.Pool holds outlives one collection.
		for range 2 {
			veteran.saveProfile("heap?gc=1", fmt.Sprint("heap-", seed))
		}
		veteran.saveProfile("goroutine?debug=1", fmt.Sprint("goroutines-", seed))
		samples = append(samples, veteran.metrics())
	}
	t.Log(tally)
	// A leak raises the floor. The first quarter is for caches to fill. The collector's goal is a multiple of the live heap.
	quarter := len(samples) / 4
	for _, series := range []string{"nasd_go_memstats_next_gc_bytes", "nasd_process_resident_memory_bytes", "nasd_go_goroutines", "nasd_process_open_fds"} {
		floor := func(of []metrics) float64 {
			least := math.Inf(1)
			for _, sample := range of {
				least = min(least, sample[series])
			}
			return least
		}
		early, late := floor(samples[quarter:2*quarter]), floor(samples[3*quarter:])
		t.Logf("%s: %.0f, then %.0f", series, early, late)
		if early == 0 || late > 1.2*early {
			t.Errorf("%s is not flat", series)
		}
	}
}

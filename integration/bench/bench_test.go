//go:build bench

// Package bench measures nasd beside its peers, with the workloads of `nasd bench`. Run it with `make bench`, as root.
//
// Each server has a network namespace of its own, and all are up for the whole run. They take turns,
// round after round, so that a noisy minute falls on all of them, and the figures are medians.
package bench

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/bench"
)

var (
	rounds  = flag.Int("rounds", 3, "how often each server is measured")
	length  = flag.Duration("time", 2*time.Second, "the length of each workload")
	size    = flag.Int("mib", 512, "the size of the large file")
	clients = flag.Int("clients", 16, "how many clients work at once")
	chart   = flag.String("chart", "", "write the ratios to this SVG file")
)

func TestMain(m *testing.M) { os.Exit(kernel.Isolate(func() int { return rig.Main(m) })) }

// contender is a running server, and its rates so far.
type contender struct {
	name string
	urls []string // none for the bare disk
	// dirs hold all that it stores, and process is at the root of all that it runs.
	dirs      []string
	processes []int
	rates     map[string][]float64
	units     map[string]bench.Unit
	order     []string
	memory    int // the most, in bytes
}

func (c *contender) note(workload string, rate float64, unit bench.Unit) {
	if c.rates == nil {
		c.rates, c.units = map[string][]float64{}, map[string]bench.Unit{}
	}
	if !slices.Contains(c.order, workload) {
		c.order = append(c.order, workload)
	}
	c.rates[workload], c.units[workload] = append(c.rates[workload], rate), unit
}

func (c *contender) median(workload string) float64 {
	if rates := slices.Sorted(slices.Values(c.rates[workload])); len(rates) > 0 {
		return rates[len(rates)/2]
	}
	return 0
}

func (c *contender) measure(t *testing.T) {
	if c.urls == nil {
		unix.Sync()
		measureDisk(t, c)
	}
	for _, url := range c.urls {
		unix.Sync() // The last server's dirty pages are not this one's to pay for.
		results, err := bench.Server(t.Context(), url, bench.Options{Time: *length, MiB: *size, Clients: *clients, Chill: c.chill, Keep: true})
		if err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		for _, r := range results {
			c.note(r.Workload, r.Rate, r.Unit)
		}
		c.memory = max(c.memory, memoryOf(c.processes...))
	}
}

// chill drops the server's files from the kernel's cache. What the server itself caches stays.
func (c *contender) chill() error {
	unix.Sync()
	for _, dir := range c.dirs {
		_ = filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error { // Files come and go.
			if err != nil || !e.Type().IsRegular() {
				return nil
			}
			if info, err := e.Info(); err != nil || info.Size() < 1<<20 {
				return nil
			}
			if f, err := os.Open(path); err == nil {
				_, _ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()
			}
			return nil
		})
	}
	return nil
}

// memoryOf adds up the proportional sizes of some processes and their descendants.
func memoryOf(processes ...int) (total int) {
	for _, pid := range processes {
		var kib int
		summary, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
		_, line, _ := strings.Cut(string(summary), "\nPss:")
		_, _ = fmt.Sscan(line, &kib) // One that has ended counts for nothing.
		total += kib << 10
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
		for _, list := range lists {
			children, _ := os.ReadFile(list)
			for child := range strings.FieldsSeq(string(children)) {
				number, _ := strconv.Atoi(child)
				total += memoryOf(number)
			}
		}
	}
	return total
}

func race(t *testing.T, all ...*contender) {
	for round := range *rounds {
		for i := range all {
			all[(round+i)%len(all)].measure(t)
		}
	}
}

var comparisons []comparison

func TestOneNode(t *testing.T) {
	ours, theirs, stock, disk := startNasd(t, 1), startFileServers(t), startGoNFS(t), &contender{name: "the disk"}
	race(t, ours, theirs, disk)
	race(t, stock)
	comparisons = append(comparisons, report(ours, theirs, stock))
	for _, workload := range disk.order {
		fmt.Printf("%s: %.0f %s\n", workload, disk.median(workload), disk.units[workload])
	}
}

func TestThreeNodes(t *testing.T) {
	ours, theirs := startNasd(t, 3), startCephFS(t)
	race(t, ours, theirs)
	comparisons = append(comparisons, report(ours, theirs))
	if *chart != "" {
		rig.Check(t, os.WriteFile(*chart, draw(comparisons), 0o644))
	}
}

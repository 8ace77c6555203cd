//go:build faults

package faults

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// tally counts what a run has done, so that one that did nothing cannot pass for a good one.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func newTally() *tally { return &tally{counts: map[string]int{}} }

func (t *tally) add(what string, count int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[what] += count
}

func (t *tally) String() string {
	var table strings.Builder
	for _, what := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&table, "\n%10d %s", t.counts[what], what)
	}
	return table.String()
}

// background names the series that show the work which must go on during the faults.
var background = map[string]string{
	`nasd_subtree_moves_total{result="done"}`:          "background: subtrees moved",
	`nasd_subtree_moves_total{result="abandoned"}`:     "background: moves abandoned",
	`nasd_scheduler_bytes_total{purpose="repair"}`:     "background: bytes repaired",
	`nasd_scheduler_bytes_total{purpose="compaction"}`: "background: bytes compacted",
	`nasd_rewritten_bytes_total`:                       "background: bytes rewritten",
}

// metrics is the value of each of a node's series.
type metrics map[string]float64

func (c *cluster) activity() map[*machine]metrics {
	all := map[*machine]metrics{}
	for _, m := range c.machines {
		all[m] = m.metrics()
	}
	return all
}

// addActivity counts too little, because a restart forgets.
func (t *tally) addActivity(before, after map[*machine]metrics) {
	for m := range after {
		for series, what := range background {
			t.add(what, int(max(after[m][series]-before[m][series], 0)))
		}
	}
}

// metrics is empty if the node does not answer.
func (m *machine) metrics() metrics {
	all := metrics{}
	_ = m.get("/metrics", func(in io.Reader) {
		for lines := bufio.NewScanner(in); lines.Scan(); {
			if series, text, found := strings.Cut(lines.Text(), " "); found {
				all[series], _ = strconv.ParseFloat(text, 64)
			}
		}
	})
	return all
}

// get reads a page from the node's admin socket.
func (m *machine) get(path string, read func(io.Reader)) error {
	client := http.Client{Timeout: 20 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return net.Dial("unix", filepath.Join(m.dir, fmt.Sprint(m.id), "run", "admin.sock"))
		},
	}}
	response, err := client.Get("http://nasd" + path)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	read(response.Body)
	return nil
}

//go:build faults

package faults

import (
	"fmt"
	"slices"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

// tangle is directories that clients keep moving into each other. None may end up out of reach.
type tangle struct {
	home place
	dirs []place
}

func newTangle(c *client, home place) workload {
	w := &tangle{home: home}
	for i := range 5 {
		w.dirs = append(w.dirs, c.mkdir(home, fmt.Sprint(i)))
	}
	return w
}

func (w *tangle) movable() []place { return append(slices.Clone(w.dirs), w.home) }

func (w *tangle) worker(c *client) func() {
	return func() {
		i, to := c.IntN(len(w.dirs)), pick(c.Rand, append(slices.Clone(w.dirs), w.home, w.home, w.home, w.home)...)
		name := fmt.Sprint(i)
		from := c.must("find a parent", func(n nfs3.Client) nfs3.Result { return n.Lookup(w.dirs[i].handle, "..") }).Handle
		r := c.hard(func(n nfs3.Client) nfs3.Result { return n.Rename(from, name, to.handle, name) })
		if !slices.Contains([]error{nil, nfs3.ErrNoEnt, nfs3.ErrInval}, r.Err) {
			c.excuse("move a directory", r.Err)
		}
	}
}

func (w *tangle) verify(c *client) {
	reached := 0
	for queue := []nfs3.Handle{w.home.handle}; len(queue) > 0 && reached <= len(w.dirs); queue = queue[1:] {
		for _, e := range c.list(queue[0]).Entries {
			reached++
			queue = append(queue, c.must("look up", func(n nfs3.Client) nfs3.Result { return n.Lookup(queue[0], e.Name) }).Handle)
		}
	}
	if reached != len(w.dirs) {
		c.fail("%d of the %d directories in %s can be reached", reached, len(w.dirs), w.home.path)
	}
}

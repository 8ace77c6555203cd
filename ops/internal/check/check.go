// Package check verifies the namespace, that its replicas agree, and that each object in it
// has its copies. It changes no file, and clients may carry on meanwhile.
//
// Locking: a check belongs to one goroutine, and any number may run at once.
package check

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

const (
	maxListedProblems = 1000
	// maxListedShort leaves most of the list for worse problems.
	maxListedShort = maxListedProblems / 10
	// settleWait is how long a check waits for a leader, and for repair that is about to finish.
	settleWait = 15 * time.Second
)

// Checked is what a check found. It converts to admin.Checked, which explains the fields.
type Checked struct {
	OK       bool
	Inodes   uint64
	Objects  uint64
	Lost     uint64
	Short    uint64
	Problems []string
	Replicas int
	Notes    []string
}

func newChecked() Checked { return Checked{Problems: []string{}, Notes: []string{}} }

func (c *Checked) note(problems ...string) {
	room := maxListedProblems - len(c.Problems)
	c.Problems = append(c.Problems, problems[:min(len(problems), room)]...)
}

// Checker checks a cluster.
type Checker struct {
	Surveyor survey.Surveyor
	Ranks    *rank.Router
	Servers  *dataplane.Servers
}

// Check gives the cluster a moment to settle, and then checks it.
func (c Checker) Check(ctx context.Context) (Checked, error) {
	seen := c.Surveyor.TakeWhen(ctx, settled, settleWait)
	if err := seen.NeedLeaders(); err != nil {
		return Checked{}, err
	}
	// Replicas go first, so that the namespace is not judged by one that has diverged.
	found := newChecked()
	if err := c.compareReplicas(ctx, seen, &found); err != nil {
		return found, err
	}
	return c.audit(ctx, found)
}

// settled reports whether waiting would not change the result. While a node
// is down, repair cannot be expected to finish soon.
func settled(seen *survey.Survey) bool {
	repairing := slices.ContainsFunc(seen.Map.Nodes, func(n topology.Node) bool {
		p := seen.Objects(n.ID)
		return p != nil && (p.Lacking > 0 || p.Version < seen.Map.Version)
	})
	return seen.HasLeaders() && (len(seen.Silences) > 0 || !repairing)
}

// CheckNow checks the namespace and the objects of a cluster whose ranks are known to have leaders.
func (c Checker) CheckNow(ctx context.Context) (Checked, error) { return c.audit(ctx, newChecked()) }

func (c Checker) audit(ctx context.Context, found Checked) (Checked, error) {
	err := c.Ranks.Audit(ctx, func(f *rank.Findings) error {
		found.Inodes += f.Inodes
		found.Objects += uint64(len(f.Objects))
		found.note(f.Problems...)
		return c.countCopies(ctx, f.Objects, &found)
	})
	if err != nil {
		return found, fmt.Errorf("check the namespace: %w", err)
	}
	found.OK = len(found.Problems) == 0
	return found, nil
}

func (c Checker) countCopies(ctx context.Context, objects []id.Object, found *Checked) error {
	// A count can miss a copy that moves under it, so those that fall short are counted again.
	copies := server.Short(ctx, c.Servers, objects)
	copies = server.Short(ctx, c.Servers, slices.Collect(maps.Keys(copies)))
	objects = slices.DeleteFunc(objects, func(o id.Object) bool {
		_, short := copies[o]
		return !short
	})
	if len(objects) == 0 {
		return ctx.Err()
	}
	fates, err := c.Ranks.Judge(ctx, objects)
	for i, fate := range fates {
		switch o := objects[i]; {
		case fate != id.Live: // Its file has changed since the check began.
		case copies[o] == 0:
			found.Lost++
			found.note(fmt.Sprintf("inode %d: object %v has no good copy on a node that is up", o.Inode, o))
		default:
			found.Short++
			if found.Short <= maxListedShort {
				found.note(fmt.Sprintf("inode %d: object %v has %d of %d copies", o.Inode, o, copies[o], c.Servers.Placement().Target))
			}
		}
	}
	return err
}

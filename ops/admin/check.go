package admin

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/metadata/rank"
)

const (
	maxListedProblems = 1000
	// A check waits this long for a leader, and for repair that is about to finish.
	settleWait = 15 * time.Second
)

var (
	runCheck = endpoint[none, Checked]{"/v1/check", 0}
	runScrub = endpoint[none, []Scrubbed]{"/v1/scrub", 0}
)

// Checked is the output of `nasd check --json`.
type Checked struct {
	OK      bool   `json:"ok"`
	Inodes  uint64 `json:"inodes"`
	Objects uint64 `json:"objects"`
	// Lost objects have no good copy on a node that is up, and Short ones too few.
	Lost     uint64   `json:"lost_objects"`
	Short    uint64   `json:"short_objects"`
	Problems []string `json:"problems"`
}

func (c *Checked) note(problems ...string) {
	c.Problems = append(c.Problems, problems[:min(len(problems), maxListedProblems-len(c.Problems))]...)
}

// Check verifies the namespace, and that each object in it has its copies. Clients may carry on meanwhile.
func (s *Service) Check(ctx context.Context) (Checked, error) {
	v := s.surveyOnceOver(ctx, (*survey).settling, settleWait)
	if err := v.needLeaders(); err != nil {
		return Checked{}, err
	}
	return s.audit(ctx)
}

func (v *survey) settling() bool {
	return v.electing() || len(v.silences) == 0 && slices.ContainsFunc(v.Map.Nodes, func(n topology.Node) bool {
		p := v.objects(n.ID)
		return p != nil && (p.Lacking > 0 || p.Version < v.Map.Version)
	})
}

func (s *Service) audit(ctx context.Context) (Checked, error) {
	found := Checked{Problems: []string{}}
	err := s.Ranks.Audit(ctx, func(f *rank.Findings) error {
		found.Inodes, found.Objects = found.Inodes+f.Inodes, found.Objects+uint64(len(f.Objects))
		found.note(f.Problems...)
		return s.countCopies(ctx, f.Objects, &found)
	})
	if err != nil {
		return found, fmt.Errorf("check the namespace: %w", err)
	}
	found.OK = len(found.Problems) == 0
	return found, nil
}

func (s *Service) countCopies(ctx context.Context, objects []id.Object, found *Checked) error {
	// A count can miss a copy that moves under it, so those that fall short are counted again.
	short := server.Short(ctx, s.Servers, objects)
	short = server.Short(ctx, s.Servers, slices.Collect(maps.Keys(short)))
	objects = slices.DeleteFunc(objects, func(o id.Object) bool { _, is := short[o]; return !is })
	if len(objects) == 0 {
		return ctx.Err()
	}
	fates, err := s.Ranks.Judge(ctx, objects)
	for i, fate := range fates {
		switch o := objects[i]; {
		case fate != id.Live: // Its file has changed since the check began.
		case short[o] == 0:
			found.Lost++
			found.note(fmt.Sprintf("inode %d: object %v has no good copy on a node that is up", o.Inode, o))
		default:
			found.Short++
			if found.Short <= maxListedProblems/10 {
				found.note(fmt.Sprintf("inode %d: object %v has %d of %d copies", o.Inode, o, short[o], s.Servers.Placement().Target))
			}
		}
	}
	return err
}

// Scrubbed is one node's part of `nasd scrub --json`.
type Scrubbed struct {
	Node    id.Node    `json:"node"`
	Address netip.Addr `json:"address"`
	Objects uint64     `json:"objects"`
	Bytes   uint64     `json:"bytes"`
	// Damaged copies were found, and Unmended ones remain.
	Damaged  uint64 `json:"damaged_copies"`
	Unmended uint64 `json:"unmended_copies"`
	Error    string `json:"error"`
}

// Scrub has every object server verify all that it holds, and mend what it can.
func (s *Service) Scrub(ctx context.Context) []Scrubbed {
	nodes := s.Cluster.Map().With(topology.Store)
	results := make([]Scrubbed, len(nodes))
	var calls sync.WaitGroup
	for i, n := range nodes {
		calls.Go(func() {
			r := &results[i]
			r.Node, r.Address = n.ID, n.Address.Addr()
			if done, err := server.Scrub(ctx, s.Mesh, n.ID); err != nil {
				r.Error = err.Error()
			} else {
				r.Objects, r.Bytes, r.Damaged, r.Unmended = done.Objects, done.Bytes, done.Damaged, done.Unmended
			}
		})
	}
	calls.Wait()
	return results
}

// Check calls Service.Check.
func (c *Client) Check(ctx context.Context) (Checked, error) { return runCheck.call(ctx, c, none{}) }

// Scrub calls Service.Scrub.
func (c *Client) Scrub(ctx context.Context) ([]Scrubbed, error) { return runScrub.call(ctx, c, none{}) }

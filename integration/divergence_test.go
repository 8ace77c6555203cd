package integration

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/doctor"
)

// skewed is a cluster in which a node can be made to apply a rule of its own: to change the mode of the next file named "odd".
type skewed struct {
	*rig.Cluster
	bits [4]atomic.Uint32 // by node
}

func newSkewed(t *testing.T, size int) *skewed {
	s := new(skewed)
	started := 0
	s.Cluster = rig.NewCluster(t, size, func(c *node.Config) {
		started++
		bits := &s.bits[started]
		c.Lab.Distort = func(r *metadata.Request) {
			if create, is := r.Op.(*metadata.Create); is && create.Name == "odd" {
				create.Update.Mode ^= metadata.Mode(bits.Swap(0))
			}
		}
	})
	s.AwaitRest()
	return s
}

// awaitRebuilt waits until just these replicas of rank 0 have diverged, and all are rebuilt.
func (s *skewed) awaitRebuilt(nodes ...id.Node) {
	s.Await("the replicas are rebuilt", func(status admin.Status) bool {
		var rebuilt []id.Node
		for _, d := range status.Ranks[0].Divergences {
			if d.State == admin.ReplicaRebuilt {
				rebuilt = append(rebuilt, d.Node)
			}
		}
		slices.Sort(rebuilt)
		return slices.Equal(rebuilt, nodes) && status.Health == admin.Healthy
	})
}

// awaitMode allows for the head that made the file, which shows what it was told then until its grant ends.
func awaitMode(t *testing.T, c nfs3.Client, want uint32) {
	t.Helper()
	await(t, fmt.Sprintf("the file has the mode %o", want), func() bool { return ok(t, c.Lookup(c.Root, "odd")).Mode == want })
}

func TestAReplicaThatAppliesDifferentlyIsCaughtAndRebuiltUnderLoad(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"follower", "leader"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			s := newSkewed(t, 3)
			s.Tune("balancer", "off")
			s.Tune("digest-interval", "300ms")
			await(t, "replicas are compared", func() bool { return s.Sum("rank_comparisons_total", "equal") >= 3 })
			sick := s.Leader()
			if role == "follower" {
				sick = s.Other(sick)
			}
			c := s.Node(sick).Mount("/data")
			s.bits[sick].Store(0o066)
			ok(t, c.Create(c.Root, "odd", 0o600))
			files := 0
			await(t, "it is rebuilt", func() bool {
				newFile(t, c, fmt.Sprint(files), []byte("written meanwhile"))
				files++
				return s.Node(sick).Metrics().Sum("rank_rebuilds_total") > 0
			})
			s.awaitRebuilt(sick)
			if f := finding(t, s.Any(), "replicas"); f.Result != doctor.Warning || f.Subject != fmt.Sprint("node ", sick) {
				t.Errorf("the doctor says %+v", f)
			}

			s.Kill(1, 2, 3)
			for n := range id.Node(3) {
				s.Revive(n + 1)
			}
			s.awaitRebuilt(sick)
			if found := s.Check(); found.Replicas != 9 || found.Inodes != uint64(files+2) {
				t.Errorf("after %d files, the check found %+v", files, found)
			}
			awaitMode(t, s.Node(sick).Mount("/data"), 0o600)
		})
	}
}

func TestTheCheckReportsALearnerThatDiffersFromItsVoter(t *testing.T) {
	t.Parallel()
	s := newSkewed(t, 2)
	c := s.Node(1).Mount("/data")
	s.bits[2].Store(0o066)
	ok(t, c.Create(c.Root, "odd", 0o600))
	found := must(s.Any().Admin.Check(t.Context()))(t)
	if found.OK || len(found.Problems) != 1 || !strings.Contains(found.Problems[0], "rank 0: the replica on node 2 differs") {
		t.Errorf("the check found %+v", found)
	}
	s.awaitRebuilt(2)
	s.Check()
	awaitMode(t, s.Node(2).Mount("/data"), 0o600)
}

func TestNoReplicaIsRebuiltUntilThereIsAMajority(t *testing.T) {
	t.Parallel()
	s := newSkewed(t, 3)
	sick := s.Leader()
	away := s.Other(sick)
	s.Kill(away)
	c := s.Node(sick).Mount("/data")
	s.bits[sick].Store(0o066)
	ok(t, c.Create(c.Root, "odd", 0o600))
	s.Tune("digest-interval", "300ms")
	status := s.Await("the dispute is reported", func(status admin.Status) bool {
		return strings.Contains(fmt.Sprint(status.Problems), "none is known to be sound; start its other nodes")
	})
	if len(status.Ranks[0].Divergences) > 0 {
		t.Errorf("one of two was blamed: %+v", status.Ranks[0].Divergences)
	}
	s.Revive(away)
	s.awaitRebuilt(sick)
	awaitMode(t, c, 0o600)
}

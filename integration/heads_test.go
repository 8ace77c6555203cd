package integration

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/model"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// threeNodes starts a cluster for one parallel test.
func threeNodes(t *testing.T) *rig.Cluster {
	t.Helper()
	t.Parallel()
	return rig.NewCluster(t, 3)
}

func mountAll(cluster *rig.Cluster) (heads []nfs3.Client) {
	for _, n := range cluster.Live() {
		heads = append(heads, cluster.Node(n).Mount("/data"))
	}
	return heads
}

func newCheckers(t *testing.T, c nfs3.Client, count int) (checkers []*model.Checker) {
	for seed := range count {
		checkers = append(checkers, model.New(ok(t, c.Mkdir(c.Root, fmt.Sprint("model-", seed), 0o777)).Handle, uint64(seed)))
	}
	return checkers
}

// exercise sends each random call to a random head, and then compares everything.
func exercise(t *testing.T, checkers []*model.Checker, steps int, heads ...nfs3.Client) {
	t.Helper()
	rig.Parallel(t, len(checkers), len(checkers), func(seed int) error {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		for step := range steps {
			if err := checkers[seed].Step(heads[random.IntN(len(heads))]); err != nil {
				return fmt.Errorf("seed %d, step %d: %w", seed, step, err)
			}
		}
		return checkers[seed].Verify(heads[0])
	})
}

func TestRandomCallsToRandomHeadsAgreeWithTheModel(t *testing.T) {
	cluster := threeNodes(t)
	heads := mountAll(cluster)
	exercise(t, newCheckers(t, heads[0], 4), 600, heads...)
	cluster.Check()
}

func TestWritersOnEveryHeadShareOneFile(t *testing.T) {
	heads := mountAll(threeNodes(t))
	const piece, count = 5000, 150
	file, data := newFile(t, heads[0], "f", nil), rig.Noise(1, piece*count)
	rig.Parallel(t, 6, count, func(i int) error {
		return heads[i%3].Write(file, uint64(i*piece), data[i*piece:][:piece], nfs3.Unstable).Err
	})
	holds(t, heads[1], file, data)
}

func TestARetransmissionToAnotherHeadGetsTheFirstAnswerFromANewLeader(t *testing.T) {
	cluster := threeNodes(t)
	leader := cluster.Leader()
	first, second := cluster.Node(leader).Mount("/data"), cluster.Node(cluster.Other(leader)).Mount("/data")
	newFile(t, first, "f", nil)
	first.XID, second.XID = 77, 77
	ok(t, first.Remove(first.Root, "f"))
	cluster.Kill(leader)
	ok(t, second.Remove(second.Root, "f"))
	second.XID++
	refused(t, nfs3.ErrNoEnt, second.Remove(second.Root, "f"))
}

func TestAHeadThatWasCutOffCannotFlushOverNewerData(t *testing.T) {
	cluster := threeNodes(t)
	for round, victim := range []id.Node{cluster.Other(cluster.Leader()), cluster.Leader()} {
		stale, fresh := cluster.Node(victim).Mount("/data"), cluster.Node(cluster.Other(victim)).Mount("/data")
		old, newer := rig.Noise(1, 9000), rig.Noise(2, 12_000)
		file := newFile(t, stale, fmt.Sprint(round), nil)
		verifier := ok(t, stale.Write(file, 0, old, nfs3.Unstable)).Verifier
		cluster.Isolate(victim, true)
		ok(t, fresh.Write(file, 0, newer, nfs3.FileSync))

		// Its lease has run out, so it may not answer from memory.
		size := make(chan uint64)
		go func() { size <- stale.GetAttr(file).Size }()
		cluster.Await("it is missed", func(s admin.Status) bool { return !s.Nodes[victim-1].Up })
		cluster.Isolate(victim, false)
		rig.Equal(t, "the size", <-size, uint64(len(newer)))
		await(t, "its verifier changes", func() bool { return ok(t, stale.Commit(file)).Verifier != verifier })
		holds(t, stale, file, newer)
		cluster.AwaitHealth()
	}
}

func TestAFollowerAnswersQueriesAndItsLeaderCountsThem(t *testing.T) {
	cluster := threeNodes(t)
	follower := cluster.Node(cluster.Other(cluster.Leader()))
	c := follower.Mount("/data")
	await(t, "the follower has answered a thousand", func() bool {
		for range 100 {
			ok(t, c.GetAttr(c.Root))
		}
		return cluster.Sum("follower_queries_total") >= 1000
	})
	await(t, "they are part of the rank's load", func() bool { return cluster.Sum("rank_requests_total") >= cluster.Sum("follower_queries_total") })
}

func TestAShareChangeHoldsOnEveryHeadAtOnce(t *testing.T) {
	cluster := threeNodes(t)
	for round := range 6 {
		cluster.Node(id.Node(1+round%3)).SetShare("data", admin.ShareChange{ReadOnly: new(round%2 == 0)})
		for i, c := range mountAll(cluster) {
			rig.Equal(t, "the refusal", c.Mkdir(c.Root, fmt.Sprint(round, i), 0).Err != nil, round%2 == 0)
		}
	}
}

func TestFloatingAddressesFollowTheLiveHeads(t *testing.T) {
	cluster := threeNodes(t)
	cluster.AddAddresses(3)
	address, data := cluster.Any().Status().Addresses[0], rig.Noise(1, 9000)
	addr := address.Address.Addr()
	file := newFile(t, cluster.MountAt(addr), "f", data)
	movedFrom := func(holder netip.Addr) func(admin.Status) bool {
		return func(s admin.Status) bool { return s.Addresses[0].Holder.IsValid() && s.Addresses[0].Holder != holder }
	}
	for _, fault := range []struct{ begin, end func(id.Node) }{
		{func(n id.Node) { cluster.Kill(n) }, cluster.Revive},
		{func(n id.Node) { cluster.Isolate(n, true) }, func(n id.Node) { cluster.Isolate(n, false) }},
		{func(n id.Node) { rig.Check(t, cluster.Halt(n)) }, cluster.Revive},
	} {
		victim := cluster.At(address.Holder)
		fault.begin(victim)
		cluster.Await("the address moves", movedFrom(address.Holder))
		holds(t, cluster.MountAt(addr), file, data)
		// The client's socket takes a datagram only from the address that it called.
		udp := rig.Mount(t, "udp", netip.AddrPortFrom(addr, rig.NFSPort), "/data")
		ok(t, udp.GetAttr(file))
		fault.end(victim)
		address = cluster.Await("the addresses are spread again", rig.Spread).Addresses[0]
	}

	c := cluster.MountAt(addr)
	rig.Check(t, cluster.Any().Admin.RemoveAddress(t.Context(), addr))
	await(t, "its clients are dropped", func() bool { return c.GetAttr(file).Err != nil })
}

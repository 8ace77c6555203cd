package integration

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func withRoles(roles string) func(*node.Config) {
	return func(c *node.Config) { _ = c.Roles.UnmarshalText([]byte(roles)) }
}

// fill makes files of one object each, and returns a function that reads them back.
func fill(t *testing.T, c nfs3.Client, prefix string, count int) (verify func(nfs3.Client)) {
	t.Helper()
	files := make([]nfs3.Handle, count)
	rig.Parallel(t, 8, count, func(i int) error {
		files[i] = c.Create(c.Root, fmt.Sprint(prefix, i), 0o644).Handle
		return c.Write(files[i], 0, rig.Noise(uint64(i), 40_000), nfs3.FileSync).Err
	})
	return func(c nfs3.Client) {
		t.Helper()
		for i, file := range files {
			holds(t, c, file, rig.Noise(uint64(i), 40_000))
		}
	}
}

func copiesIn(s admin.Status) (total uint64) {
	for _, n := range s.Nodes {
		total += n.Objects
	}
	return total
}

func TestOneNodeGrowsIntoAClusterWhileItServes(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 1)
	c := cluster.Any().Mount("/data")
	verify, checkers := fill(t, c, "f", 100), newCheckers(t, c, 2)
	for range 2 {
		var joining sync.WaitGroup
		joining.Go(func() { cluster.Add() })
		exercise(t, checkers, 300, c)
		joining.Wait()
	}
	status := cluster.AwaitHealth()
	rig.Equal(t, "the voters", fmt.Sprint(status.Ranks[0].Voters, status.Etcd.Voters, status.Copies.Target, status.Copies.Required), "[1 2 3] [1 2 3] 3 2")
	cluster.Kill(1)
	verify(cluster.Any().Mount("/data"))
	exercise(t, checkers, 0, cluster.Any().Mount("/data"))
}

func TestAClusterRebalancesAndShrinksToOneNode(t *testing.T) {
	cluster := threeNodes(t)
	const files = 120
	verify := fill(t, cluster.Any().Mount("/data"), "f", files)
	c := cluster.Add().Mount("/data")
	verify(c)
	status := cluster.AwaitHealth()
	rig.Equal(t, "the number of copies", copiesIn(status), 3*files)
	if status.Nodes[3].Objects < files/2 {
		t.Errorf("the new node has only %d objects", status.Nodes[3].Objects)
	}

	_, err := cluster.Any().Admin.DrainNode(t.Context(), cluster.Host(1).String(), false)
	rig.Check(t, err)
	verify(c)
	status = cluster.Await("it is drained", func(s admin.Status) bool { return s.Nodes[0].State == admin.NodeDrained && s.Health == admin.Healthy })
	rig.Equal(t, "the voters", fmt.Sprint(status.Ranks[0].Voters, status.Etcd.Voters, status.Nodes[0].Objects), "[2 3 4] [2 3 4] 0")

	// It takes the place of the next to go, although it has been expelled before.
	_, err = cluster.Any().Admin.DrainNode(t.Context(), "1", true)
	rig.Check(t, err)
	for _, n := range []id.Node{2, 1, 3} {
		_, err := cluster.Node(4).Admin.RemoveNode(t.Context(), fmt.Sprint(n), false)
		rig.Check(t, err)
		verify(c)
		if err := <-cluster.Node(n).Failed(); !errors.Is(err, mesh.ErrRemoved) {
			t.Fatal(err)
		}
		_ = cluster.Halt(n)
		cluster.AwaitHealth()
	}
	verify(c)
	rig.Equal(t, "the number of objects", cluster.Check().Objects, files)
	_, err = cluster.Any().Admin.DrainNode(t.Context(), "4", false)
	says(t, fmt.Sprint(err), "last copy")
	_, err = node.Start(t.Context(), cluster.Node(1).Config)
	says(t, fmt.Sprint(err), "has been removed", "--join")
}

func TestTheOthersTakeOverFromANodeThatStaysDown(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 4, func(c *node.Config) { c.RepairAfter = time.Millisecond })
	const files = 100
	verify := fill(t, cluster.Node(2).Mount("/data"), "f", files)
	cluster.Kill(1)
	cluster.Await("all is rebuilt", func(s admin.Status) bool {
		return len(s.Problems) == 1 && fmt.Sprint(s.Nodes[0].State, s.Ranks[0].Voters, s.Etcd.Voters) == "out[2 3 4] [2 3 4]"
	})
	cluster.Check()
	cluster.Kill(2)
	verify(cluster.Any().Mount("/data"))

	cluster.Revive(1)
	cluster.Revive(2)
	cluster.Await("the extra copies are gone", func(s admin.Status) bool { return s.Health == admin.Healthy && copiesIn(s) == 3*files })
	cluster.Check()
}

func TestANodeComesBackOnAnotherAddressOrAsANewNode(t *testing.T) {
	cluster := threeNodes(t)
	verify := fill(t, cluster.Any().Mount("/data"), "f", 20)
	cluster.Kill(1)
	cluster.Node(1).Config.Listen = cluster.Host(101)
	cluster.Revive(1)
	rig.Equal(t, "its address", cluster.AwaitHealth().Nodes[0].Address, cluster.Host(101))

	cluster.Kill(2)
	cluster.Await("it is missed", func(s admin.Status) bool { return !s.Nodes[1].Up })
	cluster.Add(func(c *node.Config) { c.Listen = cluster.Host(2) })
	status := cluster.AwaitHealth()
	rig.Equal(t, "the voters", fmt.Sprint(len(status.Nodes), status.Ranks[0].Voters, status.Etcd.Voters), "3 [1 3 4] [1 3 4]")
	cluster.Kill(3)
	verify(cluster.Node(4).Mount("/data"))
}

func TestRemovalsThatWouldLoseDataOrAMajorityAreRefused(t *testing.T) {
	cluster := threeNodes(t)
	cluster.Kill(3)
	cluster.Await("it is missed", func(s admin.Status) bool { return !s.Nodes[2].Up && s.Ranks[0].Leader.IsValid() })
	refusal := func(_ id.Node, err error) string { return fmt.Sprint(err) }
	operator := cluster.Any().Admin
	says(t, refusal(operator.DrainNode(t.Context(), "2", false)), "no majority")
	says(t, refusal(operator.RemoveNode(t.Context(), "2", true)), "no majority")
	says(t, refusal(operator.DrainNode(t.Context(), "3", false)), "is down")
	says(t, refusal(operator.DrainNode(t.Context(), "9", false)), "no such node")
	says(t, refusal(operator.RemoveNode(t.Context(), "3", false)), "<nil>")
	cluster.AwaitHealth()
	cluster.Isolate(3, false)
	_, err := node.Start(t.Context(), cluster.Node(3).Config)
	says(t, fmt.Sprint(err), "has been removed")
}

func TestRolesCanBeOnSeparateNodes(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 1, func(c *node.Config) {
		if c.Join == "" {
			withRoles("meta,store")(c)
		}
	})
	cluster.Add(withRoles("store"))
	c := cluster.Add(withRoles("head")).Mount("/data")
	_, err := cluster.Any().Admin.DrainNode(t.Context(), "1", false)
	says(t, fmt.Sprint(err), "no other node has the meta role")
	fill(t, c, "f", 10)(c)

	// With four servers, a quarter of the objects have no copy on the first.
	cluster.Add(withRoles("store"))
	cluster.Add(withRoles("store"))
	fill(t, c, "g", 60)
	cluster.AwaitHealth()
	cluster.Kill(2, 4, 5)
	cluster.Await("they are missed", func(s admin.Status) bool { return s.Health == admin.Unavailable })
	statuses := map[error]int{}
	var mu sync.Mutex
	rig.Parallel(t, 60, 60, func(i int) error {
		r := c.Read(c.Lookup(c.Root, fmt.Sprint("g", i)).Handle, 0, 100)
		mu.Lock()
		defer mu.Unlock()
		statuses[r.Err]++
		return nil
	})
	if len(statuses) != 2 || statuses[nil] == 0 || statuses[nfs3.ErrJukebox] == 0 {
		t.Errorf("reads with three servers of four down: %v", statuses)
	}
	_, err = cluster.Any().Admin.RemoveNode(t.Context(), "2", false)
	says(t, fmt.Sprint(err), "last copy", "--force")
}

func TestTheCommandsBuildAndShrinkACluster(t *testing.T) {
	t.Parallel()
	host, dirs := rig.Subnet(), []string{t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()}
	nasd := func(n int, line string) *exec.Cmd {
		return rig.Command(t, append(strings.Fields(line), "--data", dirs[n])...)
	}
	start := func(n int, args ...string) *exec.Cmd {
		return up(t, dirs[n], append([]string{"--listen", host(n + 1).String(), "--cluster-port", fmt.Sprint(rig.ClusterPort)}, args...)...)
	}
	words := func(cmd *exec.Cmd) string { return strings.Join(strings.Fields(rig.Run(t, cmd)), " ") }
	failsWith(t, start(0, "--roles", "head"), "needs the meta role", "--join")
	failsWith(t, start(0, "--roles", "hed"), `"hed" is not a role`)
	rig.Up(t, start(0))
	token := words(nasd(0, "token"))

	stranger := rig.Up(t, start(3))
	foreign := words(nasd(3, "token"))
	failsWith(t, start(1, "--join", "secret"), "not a join token", "nasd token")
	failsWith(t, start(1, "--join", token[:len(token)-9]), "cut short")
	failsWith(t, start(1, "--join", words(nasd(0, "token --ttl 1ms"))), "expired")
	rig.Check(t, stranger.End(syscall.SIGTERM))
	failsWith(t, start(3, "--join", token), "another cluster")
	failsWith(t, start(1, "--join", foreign), "cannot join", "connection refused")

	second := rig.Up(t, start(1, "--join", token, "--domain", "rack-2", "--weight", "7"))
	third := rig.Up(t, start(2, "--join", token))
	rig.Check(t, second.End(syscall.SIGTERM))
	failsWith(t, start(1, "--roles", "head"), "has the roles head,meta,store")
	rig.Up(t, start(1))
	await(t, "all is well", func() bool { return strings.Contains(words(nasd(2, "status")), "health ok") })
	says(t, words(nasd(2, "node list")), fmt.Sprint("2 ", host(2), " up head,meta,store rack-2 7"))

	floating := host(200).String()
	failsWith(t, nasd(0, "address add "+floating), "192.168.1.50/24")
	failsWith(t, nasd(0, "address add 10.0.0.0/8"), "names a network")
	failsWith(t, nasd(0, "address add "+host(2).String()+"/8"), "own address of node 2")
	says(t, words(nasd(1, "address add "+floating+"/8")), "is on the head at")
	failsWith(t, nasd(0, "address add "+floating+"/8"), "already has")
	says(t, words(nasd(0, "address list --json")), floating+"/8", `"holder": "127.`)
	rig.Run(t, nasd(2, "address remove "+floating))
	failsWith(t, nasd(2, "address remove "+floating), "not a floating address")

	newFile(t, rig.Mount(t, "tcp", third.Address(), "/data"), "f", rig.Noise(1, 9000))
	says(t, words(nasd(1, "check")), "2 inodes and 1 objects: no problems")
	says(t, words(nasd(1, "scrub")), fmt.Sprint("3 ", host(3), " 1 8.8 KiB 0 0"))
	says(t, words(nasd(0, "node drain 3")), "node 3 is drained")
	says(t, words(nasd(2, "node remove 3")), "node 3 is removed")
	rig.Check(t, third.End(0))
	rig.Equal(t, "node 3 in the list", slices.Contains(strings.Fields(words(nasd(0, "node list"))), host(3).String()), false)
}

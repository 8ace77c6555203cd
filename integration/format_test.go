package integration

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/doctor"
)

func atFormat1(c *node.Config) { c.FoundingFormat = wire.Format1 }

// editableEtcd returns a setting for an external etcd, and a way to change its values behind the nodes' backs.
func editableEtcd(t *testing.T) (use func(*node.Config), edit func(key, old, new string)) {
	endpoint, _ := externalEtcd(t)
	client := must(clientv3.NewFromURL(endpoint))(t)
	t.Cleanup(func() { _ = client.Close() })
	use = func(c *node.Config) { c.Etcd.URLs = []string{endpoint} }
	return use, func(key, old, new string) {
		t.Helper()
		value := string(must(client.Get(t.Context(), "/nasd/state/"+key))(t).Kvs[0].Value)
		if !strings.Contains(value, old) {
			t.Fatalf("%s has no %s: %s", key, old, value)
		}
		must(client.Put(t.Context(), "/nasd/state/"+key, strings.Replace(value, old, new, 1)))(t)
	}
}

func directoryFormat(t *testing.T, n *rig.Node) int {
	var identity datadir.Identity
	rig.Check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(n.Config.DataDir, "node.json")))(t), &identity))
	return identity.Format
}

// finding returns the worst that the doctor says under one check.
func finding(t *testing.T, n *rig.Node, check string) (worst doctor.Finding) {
	order := []doctor.Result{doctor.OK, doctor.Warning, doctor.Failed}
	for _, f := range must(doctor.Examine(t.Context(), n.Admin))(t) {
		if f.Check == check && slices.Index(order, f.Result) > slices.Index(order, worst.Result) {
			worst = f
		}
	}
	return worst
}

func TestAnUpgradeWaitsForEveryNodeAndThenReachesThemAll(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3, atFormat1)
	first := cluster.Node(1)
	nasd := func(args ...string) []string { return append(args, "--data", first.Config.DataDir) }
	c := first.Mount("/data")
	file := newFile(t, c, "f", []byte("kept"))

	status := first.Status()
	if status.Format != 1 || status.Upgrade.State != admin.UpgradeReady || status.Nodes[2].NewestFormat != 2 || status.Health != admin.Healthy {
		t.Errorf("before the upgrade: %+v", status)
	}
	if f := finding(t, first, "upgrade"); f.Result != doctor.Warning || !strings.Contains(f.Fix, "nasd upgrade") {
		t.Errorf("the doctor says %+v", f)
	}
	if found := cluster.Check(); found.Replicas != 0 || len(found.Notes) != 1 || !strings.Contains(found.Notes[0], "nasd upgrade") {
		t.Errorf("the check does not say that it needs the upgrade: %+v", found)
	}
	failsWith(t, rig.Command(t, nasd("tune", "digest-interval=1h")...), "needs format 2", "nasd upgrade")
	failsWith(t, rig.Command(t, nasd("upgrade")...), "--yes")

	cluster.Kill(3)
	cluster.Await("node 3 is missed", func(s admin.Status) bool {
		return s.Upgrade.State == admin.UpgradeBlocked && s.Nodes[2].NewestFormat == 0
	})
	failsWith(t, rig.Command(t, nasd("upgrade", "--yes")...), "node 3", "is down")
	if _, err := first.Admin.Upgrade(t.Context()); err == nil || !strings.Contains(err.Error(), "node 3") {
		t.Errorf("the route with node 3 down: %v", err)
	}
	cluster.Revive(3)
	cluster.AwaitHealth()
	if format := directoryFormat(t, first); format != 1 {
		t.Fatalf("a refused upgrade left the directory at format %d", format)
	}

	if out := rig.Run(t, rig.Command(t, nasd("upgrade", "--yes")...)); !strings.Contains(out, "from format 1 to format 2") {
		t.Errorf("the command printed %q", out)
	}
	requireUpgraded(t, cluster)
	rig.Run(t, rig.Command(t, nasd("upgrade")...)) // There is nothing to ask about.
	holds(t, c, file, []byte("kept"))
	if f := finding(t, first, "upgrade"); f.Result != doctor.OK {
		t.Errorf("the doctor says %+v", f)
	}
}

func requireUpgraded(t *testing.T, cluster *rig.Cluster) {
	t.Helper()
	for _, n := range cluster.Live() {
		status := cluster.Node(n).Status()
		if format := directoryFormat(t, cluster.Node(n)); format != 2 || status.Format != 2 || status.Upgrade.State != admin.UpgradeNone {
			t.Errorf("node %d has a directory of format %d, and sees format %d and %+v", n, format, status.Format, status.Upgrade)
		}
	}
	if found := cluster.Check(); found.Replicas != 9 {
		t.Errorf("%d replicas were compared: %q", found.Replicas, found.Notes)
	}
}

func TestAnUpgradeFinishesByItselfAfterAPowerCutAtAnyStep(t *testing.T) {
	t.Parallel()
	// Each case starts when the commit is about to reach etcd, and ends with every node off.
	for name, crash := range map[string]func(*testing.T, *rig.Cluster, func()){
		"only etcd has it": func(_ *testing.T, cluster *rig.Cluster, commit func()) {
			cluster.Kill(1, 2, 3)
			commit()
		},
		"a directory is marked, and its state is not saved": func(t *testing.T, cluster *rig.Cluster, commit func()) {
			cluster.Kill(1, 2, 3)
			commit()
			path := filepath.Join(cluster.Node(2).Config.DataDir, "node.json")
			marked := strings.Replace(string(must(os.ReadFile(path))(t)), `"format": 1`, `"format": 2`, 1)
			rig.Check(t, os.WriteFile(path, []byte(marked), 0o600))
		},
		"the states are saved, and no rank has switched": func(t *testing.T, cluster *rig.Cluster, commit func()) {
			for n := range id.Node(3) {
				cluster.Isolate(n+1, true)
			}
			await(t, "no rank has a leader", func() bool {
				return cluster.Node(1).Metrics().Sum("rank_leader")+cluster.Node(2).Metrics().Sum("rank_leader")+cluster.Node(3).Metrics().Sum("rank_leader") == 0
			})
			commit()
			await(t, "the nodes follow", func() bool {
				return directoryFormat(t, cluster.Node(1))+directoryFormat(t, cluster.Node(2))+directoryFormat(t, cluster.Node(3)) == 6
			})
			if pending := cluster.Node(1).Status().Upgrade; pending.State != admin.UpgradeRunning {
				t.Errorf("with no rank switched, the upgrade is %+v", pending)
			}
			cluster.Kill(1, 2, 3)
		},
		"one node and its replicas have missed it all": func(_ *testing.T, cluster *rig.Cluster, commit func()) {
			cluster.Kill(3)
			commit()
			cluster.Await("the others follow", func(s admin.Status) bool { return s.Format == 2 && s.Upgrade.State == admin.UpgradeNone })
			cluster.Kill(1, 2)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			useEtcd, edit := editableEtcd(t)
			cluster := rig.NewCluster(t, 3, atFormat1, useEtcd)
			file := newFile(t, cluster.Node(1).Mount("/data"), "f", []byte("kept"))
			crash(t, cluster, func() { edit("charter", `"format":1`, `"format":2`) })
			for n := range id.Node(3) {
				cluster.Revive(3 - n)
			}
			cluster.Await("the upgrade is over", func(s admin.Status) bool {
				return s.Format == 2 && s.Upgrade.State == admin.UpgradeNone && s.Health == admin.Healthy
			})
			requireUpgraded(t, cluster)
			holds(t, cluster.Node(3).Mount("/data"), file, []byte("kept"))
		})
	}
}

func TestKeysFromBeforeAnUpgradeDoNotUndoIt(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	backup := must(n.Admin.Backup(t.Context()))(t)
	must(n.Admin.Upgrade(t.Context()))(t)
	rig.Check(t, n.Halt())
	rig.Check(t, os.Remove(filepath.Join(n.Config.DataDir, "cluster.json")))
	rig.Check(t, node.RestoreKeys(n.Config.DataDir, backup))
	rig.Check(t, node.Recover(n.Config.DataDir, nil))
	if status := n.Restart(n.Disk).Status(); status.Format != 2 {
		t.Errorf("the recovered cluster has format %d", status.Format)
	}
}

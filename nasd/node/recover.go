package node

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

// Recover prepares a stopped node to carry on without the lost ones, and to
// rebuild etcd from its own copy of the cluster's state.
func Recover(dataDir string, lost []id.Node) (err error) {
	dir, err := datadir.Open(dataDir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	identity := dir.Identity
	if !identity.Settled {
		return fmt.Errorf("%s holds no node; name its directory with --data", dataDir)
	}
	cluster, err := openSaved(dir)
	if err != nil {
		return err
	}
	if err := checkLost(cluster.Map(), identity, lost); err != nil {
		return err
	}
	snapshot, err := cluster.State().Recovered(lost)
	if err != nil {
		return err
	}
	// Until the new state is saved, a start fails for want of etcd, and this can be run again.
	if err := os.RemoveAll(filepath.Join(dataDir, etcdDir)); err != nil {
		return err
	}
	identity.Recovering = true
	return errors.Join(dir.SaveState(snapshot), dir.Save(identity))
}

// checkLost says why the node with an identity cannot be the one to carry on without the lost ones.
func checkLost(m *topology.Map, identity datadir.Identity, lost []id.Node) error {
	for _, node := range lost {
		if node == identity.Node || m.Node(node) == nil && !slices.Contains(m.Lost, node) {
			return fmt.Errorf("node %d is this node, or no member; this node is %d", node, identity.Node)
		}
	}
	left := slices.DeleteFunc(slices.Clone(m.Core().Nodes), func(n id.Node) bool { return slices.Contains(lost, n) })
	if len(left) > 0 && !identity.Etcd.Used() && !slices.Equal(left, []id.Node{identity.Node}) {
		return fmt.Errorf("nodes %v hold etcd and are not lost; run this on the only one of them that is left", left)
	}
	return nil
}

// RestoreKeys gives a stopped node back its copy of the cluster's state. If etcd has a newer one, the next start takes that.
func RestoreKeys(dataDir string, backup coordination.Backup) (err error) {
	dir, err := datadir.Open(dataDir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	state, err := backup.Open()
	if err != nil {
		return err
	}
	if self := state.Map.Node(dir.Identity.Node); self == nil || self.Ticket != dir.Identity.Ticket {
		return fmt.Errorf("%s holds no node of the backup's cluster", dataDir)
	}
	if _, err := openSaved(dir); err == nil {
		return fmt.Errorf("%s still has its keys; start the node, and leave out --keys", dataDir)
	}
	return dir.SaveState(backup.State)
}

// openSaved opens a directory's copy of the cluster's state.
func openSaved(dir *datadir.Dir) (*coordination.Cluster, error) {
	snapshot, err := dir.LoadState()
	if err != nil {
		return nil, err
	}
	return coordination.Open(snapshot, slog.Default())
}

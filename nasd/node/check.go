package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/metadata/rank"
)

// Checked is what Check found out.
type Checked struct {
	// Node is zero if a start would found a cluster or join one.
	Node id.Node
	// Warnings are of settings that may be meant.
	Warnings []string
}

// Check says what would stop Start, or leave the node crippled, as far as that can be known beforehand.
// It changes nothing and takes no lock. If a node is running on the data directory, it judges a start after that has stopped.
//
// It takes Start's own steps, up to the first that writes, and then the parts of later ones that only read.
func Check(ctx context.Context, c Config) (Checked, error) {
	n := newNode(c)
	defer func() { _ = n.Stop(ctx) }() // It holds only sockets.
	err := takeSteps(ctx,
		n.peekAtDir,
		n.examine,
		n.tryPorts,
		n.checkExpiry,
		n.checkEtcd,
	)
	if err != nil {
		return Checked{}, err
	}
	var found Checked
	if n.cluster != nil {
		found.Node = n.dir.Identity.Node
	}
	advertised := n.checkAdvertised()
	if advertised != nil && n.keepsAddress() { // The others may have been reaching it through NAT.
		found.Warnings = append(found.Warnings, advertised.Error())
		advertised = nil
	}
	return found, errors.Join(advertised, n.checkCacheDir())
}

// examine is the part of a start that only reads. A new reason to refuse a start belongs here, where Check finds it too.
func (n *Node) examine(ctx context.Context) error {
	return takeSteps(ctx, n.loadMembership, n.checkMetadata, n.checkPortsDiffer)
}

// checkMetadata refuses to make a lost database afresh. A voter that had
// forgotten its log could elect a leader that lacks committed entries.
func (n *Node) checkMetadata(context.Context) error {
	if !n.roles.Has(topology.Meta) || !n.dir.Identity.Settled {
		return nil
	}
	path := n.config.Files.PathJoin(n.config.DataDir, rank.Directory)
	if _, err := n.config.Files.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing; restore it, or if other nodes have the cluster, empty the data directory and join again", path)
	}
	return nil
}

// warnOfFaults logs what Check would refuse, but a node can run with.
func (n *Node) warnOfFaults(context.Context) error {
	for _, err := range []error{n.checkAdvertised(), n.checkCacheDir()} {
		if err != nil {
			n.config.Log.Warn(err.Error())
		}
	}
	return nil
}

func (n *Node) checkCacheDir() error {
	if n.config.CacheDir == "" {
		return nil
	}
	if err := checkWritable(n.config.CacheDir); err != nil {
		return fmt.Errorf("cannot use the cache directory: %w; correct --cache-dir, or leave it out", err)
	}
	return nil
}

// checkWritable says why files could not be made in a directory, which may itself have to be made first.
func checkWritable(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if _, err := os.Lstat(dir); err == nil {
			return fmt.Errorf("%s is a symlink to nothing", dir)
		}
		return checkWritable(filepath.Dir(dir))
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is not a directory", dir)
	}
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("write in %s: %w", dir, err)
	}
	return nil
}

// peekAtDir stands in for lock. It leaves a directory that must only be read.
func (n *Node) peekAtDir(context.Context) (err error) {
	path := n.config.DataDir
	if err := checkWritable(path); err != nil {
		return fmt.Errorf("cannot use the data directory: %w; choose another with --data", err)
	}
	n.dir, err = datadir.Inspect(path)
	return err
}

// checkExpiry foresees the cluster's answer to a node that has yet to join. A member may keep its old token.
func (n *Node) checkExpiry(context.Context) error {
	if n.cluster == nil && n.token != nil && n.config.Now().Unix() >= n.token.Pass.Expires {
		return errors.New("the token has expired; get a new one from `nasd token`")
	}
	return nil
}

// checkEtcd is startEtcd without its writes, and without an embedded member.
func (n *Node) checkEtcd(ctx context.Context) error {
	if n.cluster == nil {
		if n.token != nil {
			return n.checkEtcdFiles() // Only the cluster knows which kind of etcd it has.
		}
		n.dir.Identity = datadir.Identity{Founding: true} // as enrol would leave it
	}
	external, err := n.chooseEtcd()
	if err != nil || !external.Used() {
		return err
	}
	client, err := external.Connect(slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer client.Close()
	if identity := n.dir.Identity; identity.Founding || identity.Recovering || !identity.Settled {
		return external.Probe(ctx, client)
	}
	n.cluster.Connect(client)
	return n.refuseWrongEtcd(ctx)
}

func (n *Node) checkEtcdFiles() error {
	given := n.config.Etcd
	files := transport.TLSInfo{TrustedCAFile: given.CA, CertFile: given.Cert, KeyFile: given.Key}
	if _, err := files.ClientConfig(); err != nil {
		return fmt.Errorf("cannot use --etcd-ca, --etcd-cert and --etcd-key: %w", err)
	}
	return nil
}

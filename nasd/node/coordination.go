package node

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
)

// The embedded etcd's files in the data directory.
const (
	etcdDir       = "etcd"
	keyPairFile   = "node.pem"
	authorityFile = "ca.pem"
)

const renewalPoll = time.Minute

func (n *Node) startMesh(context.Context) error {
	n.env = n.cluster.NewEnv(n.config.Log)
	n.env.Now = n.config.Now
	credentials, err := n.cluster.Authority.Enrol(n.dir.Identity.Node, n.env.Now)
	if err != nil {
		return err
	}
	n.mesh = mesh.New(mesh.Config{
		Listener:    n.listener,
		Cluster:     n.cluster,
		Credentials: credentials,
		Env:         n.env,
		Intercept:   n.config.Intercept,
		Space: func() mesh.Space {
			usage := n.disk.Usage()
			return mesh.Space{Total: usage.Total, Free: usage.Free, Cramped: n.disk.Cramped()}
		},
	})
	if err := errors.Join(n.dir.WriteFile(authorityFile, credentials.PEM()), n.saveKeyPair()); err != nil {
		return err
	}
	// The mesh delivers calls to the databases, so they close after it.
	n.closeOnStop(n.closeDatabases)
	n.background(n.keepFiles)
	n.supervise(func(ctx context.Context) error {
		err := n.mesh.Run(ctx)
		if errors.Is(err, mesh.ErrRemoved) {
			err = errors.Join(err, n.dir.WriteFile(removedFile, []byte(err.Error()+"\n")))
		}
		return err
	})
	return nil
}

func (n *Node) saveKeyPair() error {
	pair, err := n.mesh.Credentials.KeyPairPEM()
	if err != nil {
		return err
	}
	return n.dir.WriteFile(keyPairFile, pair)
}

// keepFiles saves each new state, and renews the node's certificate. It saves once more after ctx ends.
func (n *Node) keepFiles(ctx context.Context) {
	renewals := time.NewTicker(renewalPoll)
	defer renewals.Stop()
	var saved *coordination.State
	unsavedKey := false
	for {
		state := n.cluster.State()
		renewed, err := n.mesh.Credentials.Renew()
		unsavedKey = unsavedKey || renewed
		if unsavedKey {
			err = n.saveKeyPair()
			unsavedKey = err != nil
		}
		if state != saved && err == nil {
			err = n.dir.SaveState(state.Snapshot())
			if err == nil {
				saved = state
			}
		}
		if err != nil {
			n.env.Log.Warn("cannot save the node's certificate or its copy of the cluster's state; will try again", "error", err)
		}
		if ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
		case <-state.Superseded():
		case <-renewals.C:
		}
	}
}

// chooseEtcd lets flags replace what the node remembers, but not move it from one kind of etcd to the other.
func (n *Node) chooseEtcd() (etcd.External, error) {
	identity := n.dir.Identity
	given := n.config.Etcd
	chosen := identity.Etcd
	mayChangeKind := identity.Recovering || identity.Founding && !identity.Settled
	if given.Used() && !chosen.Used() && !mayChangeKind {
		return chosen, errors.New("this node's cluster has an embedded etcd; leave out --etcd")
	}
	if given.Used() {
		chosen.URLs = given.URLs
	}
	chosen.CA = cmp.Or(given.CA, chosen.CA)
	chosen.Cert = cmp.Or(given.Cert, chosen.Cert)
	chosen.Key = cmp.Or(given.Key, chosen.Key)
	if !chosen.Used() && chosen.CA+chosen.Cert+chosen.Key != "" {
		return chosen, errors.New("--etcd-ca, --etcd-cert and --etcd-key need --etcd")
	}
	return chosen, nil
}

func (n *Node) startEtcd(ctx context.Context) (err error) {
	identity := n.dir.Identity
	identity.Etcd, err = n.chooseEtcd()
	if err != nil {
		return err
	}
	client, err := n.connectEtcd(identity.Etcd)
	if err != nil {
		return err
	}
	n.onStop(func(context.Context) error {
		_ = client.Close() // It reports its own cancellation.
		return nil
	})
	n.cluster.Connect(client)
	if err := n.prepareEtcd(ctx, client, identity); err != nil {
		return err
	}
	n.background(n.cluster.Watch)
	n.background(n.updateRecord)
	n.background(func(ctx context.Context) { n.mesh.AdmitNodes(ctx, strings.Join(identity.Etcd.URLs, ",")) })
	identity.Recovering = false
	return n.dir.Save(identity)
}

func (n *Node) connectEtcd(external etcd.External) (*clientv3.Client, error) {
	if external.Used() {
		return external.Connect(n.env.Log)
	}
	return etcd.ConnectThrough(n.mesh, n.env.Log)
}

// prepareEtcd starts the node's member of an embedded etcd, and writes the state into that of a new or recovered cluster.
func (n *Node) prepareEtcd(ctx context.Context, client *clientv3.Client, identity datadir.Identity) (err error) {
	seeding := identity.Founding || identity.Recovering
	switch {
	case !identity.Etcd.Used():
		err = n.startEmbedded(client, seeding)
	case seeding || !identity.Settled:
		err = identity.Etcd.Probe(ctx, client)
	}
	if err != nil {
		return err
	}
	if seeding {
		if err := n.cluster.Seed(ctx); err != nil {
			return err
		}
	}
	if seeding || identity.Etcd.Used() {
		return n.refuseWrongEtcd(ctx)
	}
	return nil
}

// refuseWrongEtcd fails only if etcd answers, and is not this cluster's. Files are
// served without etcd, so one that does not answer must not stop the start.
func (n *Node) refuseWrongEtcd(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if err := n.cluster.Refresh(ctx); errors.Is(err, coordination.ErrWrongEtcd) {
		return err
	}
	return nil
}

func (n *Node) startEmbedded(client *clientv3.Client, found bool) error {
	if !n.roles.Has(topology.Meta) {
		return nil
	}
	in := func(name string) string { return filepath.Join(n.config.DataDir, name) }
	n.etcd = &etcd.Keeper{
		Env:           n.env,
		Mesh:          n.mesh,
		Client:        client,
		Address:       n.address,
		Dir:           in(etcdDir),
		KeyPairFile:   in(keyPairFile),
		AuthorityFile: in(authorityFile),
	}
	if err := n.etcd.Open(found); err != nil {
		return err
	}
	n.background(n.etcd.Run)
	return nil
}

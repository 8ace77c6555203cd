// Package guest runs a head inside a client's own process. It talks straight to the ranks and
// the object servers, with grants and locks like any head's, but is no member of the cluster.
// The FUSE mount, the Go client and the import are built on it.
//
// A guest learns the cluster's secret, so it is trusted as much as a node is.
//
// Locking: everything is safe for concurrent use. The only mutex is that of openFiles.
package guest

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/rank"
)

const (
	defaultBuffer = 64 << 20
	// greetingWait is how long a guest that is in touch waits for the rest of the nodes.
	greetingWait = 250 * time.Millisecond
	leaveWait    = 2 * time.Second
	renewalPoll  = time.Hour
)

// Config says how to reach a cluster: with a join token, or else through the data directory of one of its nodes.
type Config struct {
	Token   string
	DataDir string
	// WriteBuffer and ReadCache are in bytes. Zero means 64 MiB.
	WriteBuffer, ReadCache int
	// Env gives the clock, the log and the metrics. The settings are those of the cluster that is joined.
	Env *coordination.Env
	// Log stands for an Env with that log, the machine's clock, and metrics of its own.
	Log *slog.Logger
}

// env returns an environment that the head may change.
func (c Config) env() *coordination.Env {
	if c.Env == nil {
		return coordination.NewEnv(c.Log)
	}
	return new(*c.Env)
}

// Head is a guest's file system.
type Head struct {
	*vfs.FS
	// Address is the guest's, as the cluster sees it.
	Address netip.Addr

	// local means that it joined through a node's data directory. Whoever can read that
	// is not bound by client lists.
	local   bool
	env     *coordination.Env
	cluster *coordination.Cluster
	mesh    *mesh.Mesh
	meta    *metadata.Client
	servers *dataplane.Servers
	opens   *openFiles

	// Background work runs under life, and Close waits for it.
	life context.Context
	end  context.CancelCauseFunc
	work sync.WaitGroup
}

// Join returns once the head can serve. ctx bounds only that.
func Join(ctx context.Context, c Config) (*Head, error) {
	env := c.env()
	ticket := rand.Text()
	admission, err := c.requestAdmission(ctx, env, ticket)
	if err != nil {
		return nil, err
	}
	h := &Head{Address: admission.Seen, local: c.Token == "", env: env, opens: newOpenFiles()}
	if err := h.openMesh(admission); err != nil {
		return nil, err
	}
	h.life, h.end = context.WithCancelCause(context.Background())
	h.openFS(c, ticket)
	h.work.Go(func() { h.end(h.mesh.Run(h.life)) })
	h.work.Go(h.renewCertificate)
	if err := h.attach(ctx); err != nil {
		_ = h.Close(ctx) // It has nothing to lose yet.
		return nil, fmt.Errorf("most of the cluster does not answer this machine: %w", err)
	}
	return h, nil
}

func (c Config) requestAdmission(ctx context.Context, env *coordination.Env, ticket string) (mesh.Admission, error) {
	self := topology.Node{Ticket: ticket}
	if c.Token != "" {
		token, err := trust.ParseToken(c.Token)
		if err != nil {
			return mesh.Admission{}, err
		}
		return mesh.Join(ctx, token, self)
	}
	token, err := c.ownToken(env)
	if err != nil {
		return mesh.Admission{}, err
	}
	admission, err := mesh.Join(ctx, token, self)
	if errors.Is(err, mesh.ErrNoContact) {
		err = fmt.Errorf("no nasd is running on %s; start one with `nasd up`, or name its directory with --data", c.DataDir)
	}
	return admission, err
}

// ownToken makes a token from the secret in a data directory, which leads to that directory's node first.
func (c Config) ownToken(env *coordination.Env) (trust.Token, error) {
	self, snapshot, err := datadir.Peek(c.DataDir)
	var cluster *coordination.Cluster
	if err == nil {
		cluster, err = coordination.Open(snapshot, env.Log)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return trust.Token{}, fmt.Errorf("%s belongs to another user; run this as the user that runs nasd, or give --join a token", c.DataDir)
	case errors.Is(err, fs.ErrNotExist):
		return trust.Token{}, fmt.Errorf("%s holds no node; name a node's directory with --data, or give --join a token", c.DataDir)
	case err != nil:
		return trust.Token{}, err
	}
	var contacts []netip.AddrPort
	for _, n := range cluster.Map().Nodes {
		contacts = append(contacts, n.Address)
		if n.ID == self {
			slices.Reverse(contacts) // which puts it first
		}
	}
	return cluster.Authority.Token(contacts, env.Now().Add(time.Hour)), nil
}

// openMesh takes on the state and the identity that the cluster has given the guest.
func (h *Head) openMesh(admission mesh.Admission) error {
	snapshot, err := coordination.DecodeSnapshot(admission.State)
	if err != nil {
		return err
	}
	h.cluster, err = coordination.Open(snapshot, h.env.Log)
	if err != nil {
		return err
	}
	h.env.Settings = func() *tuning.Settings { return &h.cluster.State().Tuning }
	credentials, err := h.cluster.Authority.Enrol(admission.Node, h.env.Now)
	if err != nil {
		return err
	}
	h.mesh = mesh.New(mesh.Config{
		Cluster:     h.cluster,
		Credentials: credentials,
		Env:         h.env,
		Space:       func() mesh.Space { return mesh.Space{} }, // It stores no objects.
	})
	return nil
}

func (h *Head) openFS(c Config, ticket string) {
	h.meta = metadata.NewClient(h.mesh.Self, rank.NewRouter(h.mesh))
	h.meta.Ticket = ticket
	h.meta.OnDisplaced = func() { h.end(metadata.ErrDisplaced) }
	h.servers = dataplane.Open(dataplane.Config{Mesh: h.mesh, Env: h.env})
	caches := dataplane.Caches{Memory: cmp.Or(c.ReadCache, defaultBuffer), Policy: evict.WLFRU}
	h.FS = vfs.New(vfs.Config{
		Meta:        h.meta,
		Data:        dataplane.NewClient(h.servers, caches),
		Mesh:        h.mesh,
		WriteBuffer: cmp.Or(c.WriteBuffer, defaultBuffer),
		Env:         h.env,
	})
	rank.ServeRecalls(h.mesh, h.Recall)
	context.AfterFunc(h.life, h.Abandon)
}

// attach returns once the head has its lease, and has given every node a moment to answer.
func (h *Head) attach(ctx context.Context) error {
	if err := h.meta.Renew(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, greetingWait)
	defer cancel()
	_ = h.mesh.Await(ctx, func() bool { return len(h.mesh.Heard()) == len(h.cluster.Map().Nodes) })
	return nil
}

func (h *Head) renewCertificate() {
	for {
		if err := h.mesh.Pause(h.life, renewalPoll); err != nil {
			return
		}
		if _, err := h.mesh.Credentials.Renew(); err != nil {
			h.env.Log.Warn("cannot renew the certificate; will try again", "error", err)
		}
	}
}

// Accounts returns the users and groups of SMB.
func (h *Head) Accounts() *account.Table { return &h.cluster.State().Accounts }

// Life ends when the head can serve no more, with the reason as its cause.
func (h *Head) Life() context.Context { return h.life }

// Close commits all buffered writes, as far as ctx allows, and leaves the cluster. No call may be in progress or follow.
func (h *Head) Close(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(h.life, cancel)()
	err := h.FS.Close(ctx)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, leaveWait)
		defer cancel()
		_ = h.meta.Leave(ctx) // Failing that, it is fenced.
	}
	h.end(fs.ErrClosed)
	h.work.Wait()
	return errors.Join(err, h.servers.Close())
}

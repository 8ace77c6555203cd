// Package guest runs a head inside a client's own process. It talks straight to the ranks and
// the object servers, with grants and locks like any head's, but is no member of the cluster.
// The FUSE mount, the Go client and the import are built on it.
//
// A guest learns the cluster's secret, so it is trusted as much as a node is.
//
// Locking: everything is safe for concurrent use.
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
	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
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
	Log                    *slog.Logger
}

// Head is a guest's file system.
type Head struct {
	*vfs.FS
	// Address is the guest's, as the cluster sees it.
	Address netip.Addr

	// local guests have read a node's own files, so no client list is meant for them.
	local   bool
	mesh    *mesh.Mesh
	meta    *metadata.Client
	servers *dataplane.Servers
	life    context.Context
	end     context.CancelCauseFunc
	work    sync.WaitGroup
	opens   opens
}

// Join returns once the head can serve. ctx bounds only that.
func Join(ctx context.Context, c Config) (*Head, error) {
	ticket := rand.Text()
	admission, err := c.apply(ctx, ticket)
	if err != nil {
		return nil, err
	}
	h := &Head{Address: admission.Seen, local: c.Token == "", opens: opens{files: map[vfs.Inode]*opened{}}}
	h.mesh, err = newMesh(admission, c.Log)
	if err != nil {
		return nil, err
	}
	h.life, h.end = context.WithCancelCause(context.Background())
	h.meta = metadata.NewClient(h.mesh.Self, rank.NewRouter(h.mesh))
	h.servers = dataplane.Open(dataplane.Config{Mesh: h.mesh})
	h.meta.Ticket, h.meta.OnDisplaced = ticket, func() { h.end(metadata.ErrDisplaced) }
	h.FS = vfs.New(vfs.Config{
		Meta: h.meta, Mesh: h.mesh, WriteBuffer: cmp.Or(c.WriteBuffer, defaultBuffer),
		Data: dataplane.NewClient(h.servers, dataplane.Caches{Memory: cmp.Or(c.ReadCache, defaultBuffer), Policy: evict.WLFRU}),
	})
	rank.ServeRecalls(h.mesh, h.Recall)
	context.AfterFunc(h.life, h.Abandon)
	h.work.Go(func() { h.end(h.mesh.Run(h.life)) })
	h.work.Go(h.renewCertificate)
	if err := h.settle(ctx); err != nil {
		_ = h.Close(ctx) // It has nothing to lose yet.
		return nil, fmt.Errorf("most of the cluster does not answer this machine: %w", err)
	}
	return h, nil
}

func (c Config) apply(ctx context.Context, ticket string) (mesh.Admission, error) {
	self := topology.Node{Ticket: ticket}
	if c.Token != "" {
		token, err := trust.ParseToken(c.Token)
		if err != nil {
			return mesh.Admission{}, err
		}
		return mesh.Join(ctx, token, self)
	}
	token, err := c.ownToken()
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
func (c Config) ownToken() (trust.Token, error) {
	self, snapshot, err := datadir.Peek(c.DataDir)
	var cluster *coordination.Cluster
	if err == nil {
		cluster, err = coordination.Open(snapshot, c.Log)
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
			slices.Reverse(contacts)
		}
	}
	return cluster.Authority.Token(contacts, time.Now().Add(time.Hour)), nil
}

func newMesh(admission mesh.Admission, log *slog.Logger) (*mesh.Mesh, error) {
	snapshot, err := coordination.DecodeSnapshot(admission.State)
	if err != nil {
		return nil, err
	}
	cluster, err := coordination.Open(snapshot, log)
	if err != nil {
		return nil, err
	}
	credentials, err := cluster.Authority.Enrol(admission.Node, time.Now)
	if err != nil {
		return nil, err
	}
	return mesh.New(mesh.Config{Cluster: cluster, Credentials: credentials, Log: log, Space: func() mesh.Space { return mesh.Space{} }}), nil
}

func (h *Head) settle(ctx context.Context) error {
	if err := h.meta.Renew(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, greetingWait)
	defer cancel()
	_ = h.mesh.Await(ctx, func() bool { return len(h.mesh.Heard()) == len(h.mesh.Map().Nodes) })
	return nil
}

func (h *Head) renewCertificate() {
	for h.mesh.Pause(h.life, renewalPoll) == nil {
		if _, err := h.mesh.Credentials.Renew(); err != nil {
			h.mesh.Log.Warn("cannot renew the certificate; will try again", "error", err)
		}
	}
}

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

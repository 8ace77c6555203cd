// Package remote is an NFSv3 client (RFC 1813), for the import, the doctor and the benchmark.
//
// Locking: everything is safe for concurrent use.
package remote

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/internal/chore"
)

const (
	nfsProgram   = 100003
	mountProgram = 100005
	version      = 3 // of both

	procMount   = 1
	procUnmount = 3

	// PortmapPort is where a portmapper listens.
	PortmapPort = 111
	// MaxTransfer is the most that one call reads or writes.
	MaxTransfer = rpc.MaxPayload

	jukeboxPause = 100 * time.Millisecond
)

// ErrUnreachable means that the server has been away for all of the client's patience.
var ErrUnreachable = rpc.ErrUnreachable

// Status is a server's refusal. MOUNT's have the same numbers.
type Status gonfs.NFSStatus

// The refusals that callers tell apart.
const (
	ErrAccess   = Status(gonfs.NFSStatusAccess)
	ErrNotFound = Status(gonfs.NFSStatusNoEnt)
)

func (s Status) Error() string {
	if s <= Status(gonfs.NFSStatusROFS) { // These are Unix's own numbers.
		return syscall.Errno(s).Error()
	}
	return fmt.Sprintf("%s (NFS status %d)", strings.ToLower(gonfs.NFSStatus(s).String()), s)
}

// Config says what to mount.
type Config struct {
	Host netip.Addr
	Path string
	// A port that is zero is asked of the portmapper.
	NFSPort, MountPort uint16
	UID, GID           uint32
	// From, if set, is the address to call from.
	From netip.Addr
	// Patience is how long a call waits for a server that goes away after the mount.
	Patience time.Duration
}

// Client is a mounted directory.
type Client struct {
	Root Handle
	rpc  rpc.Client
	// The server's limits on a transfer.
	readSize, writeSize int
	// lacksNFSACL is set once the server has said so.
	lacksNFSACL atomic.Bool
}

// Port asks a portmapper where NFS is.
func Port(ctx context.Context, portmapper netip.AddrPort) (uint16, error) {
	found, err := portmap.FindTCP(ctx, portmapper, nfsProgram, version)
	return found.Port(), err
}

func (c Config) locate(ctx context.Context, program uint32, port uint16) (netip.AddrPort, error) {
	if port != 0 {
		return netip.AddrPortFrom(c.Host, port), nil
	}
	found, err := portmap.FindTCP(ctx, netip.AddrPortFrom(c.Host, PortmapPort), program, version)
	if err != nil {
		err = fmt.Errorf("ask the portmapper: %w", err)
	}
	return found, err
}

// Mount mounts a path, which may be below what the server lets clients mount.
func Mount(ctx context.Context, config Config) (_ *Client, err error) {
	as := rpc.Identity{UID: config.UID, GID: config.GID}
	c := &Client{rpc: rpc.Client{As: as, From: config.From}}
	mounts := rpc.Client{As: as, From: config.From}
	defer mounts.Close()
	mounts.Server, err = config.locate(ctx, mountProgram, config.MountPort)
	if err != nil {
		return nil, err
	}
	c.rpc.Server, err = config.locate(ctx, nfsProgram, config.NFSPort)
	if err != nil {
		return nil, err
	}
	err = c.findRoot(ctx, &mounts, path.Clean("/"+config.Path))
	if err == nil {
		err = c.learnLimits(ctx)
	}
	c.rpc.Patience = config.Patience
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// findRoot sets Root. If the server will not mount the directory, it mounts one above and looks the rest up.
func (c *Client) findRoot(ctx context.Context, mounts *rpc.Client, dir string) error {
	err := c.mount(ctx, mounts, dir)
	if _, refused := errors.AsType[Status](err); !refused || dir == "/" {
		return err
	}
	parentErr := c.findRoot(ctx, mounts, path.Dir(dir))
	if parentErr != nil {
		return err // The refusal of the path itself says more.
	}
	found, err := c.Lookup(ctx, c.Root, path.Base(dir))
	c.Root = found.Handle
	return err
}

func (c *Client) mount(ctx context.Context, mounts *rpc.Client, dir string) error {
	p := rpc.Procedure{Program: mountProgram, Version: version, Number: procMount}
	err := mounts.Call(ctx, p, named(dir), withStatus(func(r *xdr.Reader) { c.Root = handleOf(r) }))
	if err != nil {
		return err
	}
	// The server's list of mounts is only advisory, so leave it at once.
	p.Number = procUnmount
	_ = mounts.Call(ctx, p, named(dir), func(*xdr.Reader) error { return nil })
	return nil
}

func (c *Client) learnLimits(ctx context.Context) error {
	return c.call(ctx, gonfs.NFSProcedureFSInfo, c.Root, nil, func(r *xdr.Reader) {
		postOpAttrOf(r)
		c.readSize = int(min(max(r.Uint32(), 512), MaxTransfer))
		r.Fixed(8) // the preferred size and the multiple
		c.writeSize = int(min(max(r.Uint32(), 512), MaxTransfer))
	})
}

// Close ends the connections. No call may be in progress.
func (c *Client) Close() { c.rpc.Close() }

func withStatus(decode func(*xdr.Reader)) func(*xdr.Reader) error {
	return func(r *xdr.Reader) error {
		if status := Status(r.Uint32()); status != 0 {
			return status
		}
		if decode != nil {
			decode(r)
		}
		return nil
	}
}

// call makes a call whose arguments start with a handle.
func (c *Client) call(ctx context.Context, p gonfs.NFSProcedure, first Handle, encode func(*xdr.Writer), decode func(*xdr.Reader)) error {
	return c.callAny(ctx, rpc.Procedure{Program: nfsProgram, Version: version, Number: uint32(p)}, first, encode, decode)
}

// callAny is call for any program on the port of NFS.
func (c *Client) callAny(ctx context.Context, procedure rpc.Procedure, first Handle, encode func(*xdr.Writer), decode func(*xdr.Reader)) error {
	args := func(w *xdr.Writer) {
		w.String(string(first))
		if encode != nil {
			encode(w)
		}
	}
	for {
		err := c.rpc.Call(ctx, procedure, args, withStatus(decode))
		if !errors.Is(err, Status(gonfs.NFSStatusJukebox)) {
			return err
		}
		if err := chore.Sleep(ctx, jukeboxPause); err != nil {
			return context.Cause(ctx)
		}
	}
}

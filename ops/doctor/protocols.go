package doctor

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/hirochachacha/go-smb2"

	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/internal/scratch"
)

const (
	tryTimeout  = 10 * time.Second
	sampleSize  = 256 << 10
	leftoverAge = 10 * time.Minute
)

var errDiffers = errors.New("what was written reads back differently")

// target is an address of a head, on which both protocols are tried.
type target struct {
	subject string
	host    netip.Addr
	ports   admin.Ports
	// name is that of the temporary share, and of its user.
	name     string
	password string
}

// roundTrip writes a file, and returns what it then reads back.
type roundTrip func(ctx context.Context, name string, data []byte) ([]byte, error)

func (x *examination) targets() (all []target) {
	for _, n := range x.status.Nodes {
		if n.Ports.NFS == 0 {
			continue
		}
		all = append(all, target{subject: nameOf(n), host: n.Address, ports: n.Ports})
		for _, a := range x.status.Addresses {
			if a.Holder == n.Address {
				all = append(all, target{subject: fmt.Sprint("address ", a.Address.Addr()), host: a.Address.Addr(), ports: n.Ports})
			}
		}
	}
	return all
}

func (x *examination) protocols(ctx context.Context) {
	targets := x.targets()
	if targets == nil {
		x.add(Failed, "nfs", "cluster", "no head is up", "start a node that has the head role")
		return
	}
	err := errors.New("the cluster is unavailable, or its etcd is down")
	var place *scratch.Share
	if x.status.Etcd.Up && x.status.Health != admin.Unavailable {
		var heads []netip.Addr
		for _, t := range targets {
			heads = append(heads, t.host)
		}
		place, err = scratch.Make(ctx, x.node, "doctor", leftoverAge, heads...)
		defer place.Remove(ctx)
	}
	if err != nil {
		x.add(Failed, "nfs", "cluster", "cannot make a share to try NFS and SMB on: "+err.Error(), "mend what is listed above, and try again")
		return
	}
	for _, t := range targets {
		t.name = place.Name
		t.password = place.Password
		x.try(ctx, "nfs", &t, t.ports.NFS, t.nfs)
		x.try(ctx, "smb", &t, t.ports.SMB, t.smb)
	}
}

func (x *examination) try(ctx context.Context, check string, t *target, port uint16, writeAndRead roundTrip) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	began := time.Now()
	sample := make([]byte, sampleSize)
	_, _ = rand.Read(sample) // It never fails.
	read, err := writeAndRead(ctx, rand.Text(), sample)
	if err == nil && !bytes.Equal(read, sample) {
		err = errDiffers
	}
	_, network := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		x.add(OK, check, t.subject, fmt.Sprintf("logged in, wrote and read in %d ms", time.Since(began).Milliseconds()), "")
	case network || ctx.Err() != nil:
		fix := firewallFix(port) + ", and see that the node listens on that address"
		x.add(Failed, check, t.subject, strings.ReplaceAll(err.Error(), "\n", ": "), fix)
	default:
		x.add(Failed, check, t.subject, err.Error(), "see that node's log, and run `nasd check`")
	}
}

func (t *target) nfs(ctx context.Context, name string, data []byte) ([]byte, error) {
	c, err := remote.Mount(ctx, remote.Config{Host: t.host, Path: t.name, NFSPort: t.ports.NFS, MountPort: t.ports.NFS})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	file, err := c.Create(ctx, c.Root, name, vfs.Regular, 0o600)
	if err != nil {
		return nil, err
	}
	if _, err := c.Write(ctx, file, 0, data, true); err != nil {
		return nil, err
	}
	read := make([]byte, len(data)+1)
	n, err := c.Read(ctx, file, 0, read)
	return read[:n], err
}

func (t *target) smb(ctx context.Context, name string, data []byte) ([]byte, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(t.host, t.ports.SMB).String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	dialer := smb2.Dialer{Initiator: &smb2.NTLMInitiator{User: t.name, Password: t.password}}
	session, err := dialer.DialContext(ctx, conn)
	if err != nil {
		return nil, err
	}
	drive, err := session.WithContext(ctx).Mount(t.name)
	if err != nil {
		return nil, err
	}
	if err := drive.WithContext(ctx).WriteFile(name, data, 0o600); err != nil {
		return nil, err
	}
	return drive.WithContext(ctx).ReadFile(name)
}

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

// visit is a try of one address of a head.
type visit struct {
	subject        string
	host           netip.Addr
	ports          admin.Ports
	name, password string
}

func (x *examination) visits() (all []visit) {
	for _, n := range x.status.Nodes {
		if n.Ports.NFS == 0 {
			continue
		}
		all = append(all, visit{subject: nameOf(n), host: n.Address, ports: n.Ports})
		for _, a := range x.status.Addresses {
			if a.Holder == n.Address {
				all = append(all, visit{subject: fmt.Sprint("address ", a.Address.Addr()), host: a.Address.Addr(), ports: n.Ports})
			}
		}
	}
	return all
}

func (x *examination) protocols(ctx context.Context) {
	visits := x.visits()
	if visits == nil {
		x.add(Failed, "nfs", "cluster", "no head is up", "start a node that has the head role")
		return
	}
	err := errors.New("the cluster is unavailable, or its etcd is down")
	var place *scratch.Share
	if x.status.Etcd.Up && x.status.Health != admin.Unavailable {
		var heads []netip.Addr
		for _, v := range visits {
			heads = append(heads, v.host)
		}
		place, err = scratch.Make(ctx, x.node, "doctor", leftoverAge, heads...)
		defer place.Remove(ctx)
	}
	if err != nil {
		x.add(Failed, "nfs", "cluster", "cannot make a share to try NFS and SMB on: "+err.Error(), "mend what is listed above, and try again")
		return
	}
	for _, v := range visits {
		v.name, v.password = place.Name, place.Password
		x.try(ctx, "nfs", &v, v.ports.NFS, v.nfs)
		x.try(ctx, "smb", &v, v.ports.SMB, v.smb)
	}
}

func (x *examination) try(ctx context.Context, check string, v *visit, port uint16, roundTrip func(context.Context, string, []byte) ([]byte, error)) {
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	sample, began := make([]byte, sampleSize), time.Now()
	_, _ = rand.Read(sample) // It never fails.
	read, err := roundTrip(ctx, rand.Text(), sample)
	if err == nil && !bytes.Equal(read, sample) {
		err = errDiffers
	}
	switch _, network := errors.AsType[*net.OpError](err); {
	case err == nil:
		x.add(OK, check, v.subject, fmt.Sprintf("logged in, wrote and read in %d ms", time.Since(began).Milliseconds()), "")
	case network || ctx.Err() != nil:
		x.add(Failed, check, v.subject, strings.ReplaceAll(err.Error(), "\n", ": "), firewallFix(port)+", and see that the node listens on that address")
	default:
		x.add(Failed, check, v.subject, err.Error(), "see that node's log, and run `nasd check`")
	}
}

func (v *visit) nfs(ctx context.Context, name string, data []byte) ([]byte, error) {
	c, err := remote.Mount(ctx, remote.Config{Host: v.host, Path: v.name, NFSPort: v.ports.NFS, MountPort: v.ports.NFS})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	file, err := c.Create(ctx, c.Root, name, vfs.Regular, 0o600)
	if err == nil {
		_, err = c.Write(ctx, file, 0, data, true)
	}
	if err != nil {
		return nil, err
	}
	read := make([]byte, len(data)+1)
	n, err := c.Read(ctx, file, 0, read)
	return read[:n], err
}

func (v *visit) smb(ctx context.Context, name string, data []byte) ([]byte, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(v.host, v.ports.SMB).String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	dialer := smb2.Dialer{Initiator: &smb2.NTLMInitiator{User: v.name, Password: v.password}}
	session, err := dialer.DialContext(ctx, conn)
	if err != nil {
		return nil, err
	}
	drive, err := session.WithContext(ctx).Mount(v.name)
	if err == nil {
		err = drive.WithContext(ctx).WriteFile(name, data, 0o600)
	}
	if err != nil {
		return nil, err
	}
	return drive.WithContext(ctx).ReadFile(name)
}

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

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	tryTimeout = 10 * time.Second
	sampleSize = 256 << 10

	// The doctor's share and user have this name, with the time in it.
	nameFormat = "nasd-doctor-%d"
	// leftoverAge is when another run takes them for those of one that was killed.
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
	visits, name, password := x.visits(), fmt.Sprintf(nameFormat, time.Now().UnixMicro()), rand.Text()
	if visits == nil {
		x.add(Failed, "nfs", "cluster", "no head is up", "start a node that has the head role")
		return
	}
	err := errors.New("the cluster is unavailable, or its etcd is down")
	if x.status.Etcd.Up && x.status.Health != admin.Unavailable {
		defer x.tidy(context.WithoutCancel(ctx), name)
		err = x.prepare(ctx, name, password, visits)
	}
	if err != nil {
		x.add(Failed, "nfs", "cluster", "cannot make a share to try NFS and SMB on: "+err.Error(), "mend what is listed above, and try again")
		return
	}
	for _, v := range visits {
		v.name, v.password = name, password
		x.try(ctx, "nfs", &v, v.ports.NFS, v.nfs)
		x.try(ctx, "smb", &v, v.ports.SMB, v.smb)
	}
}

// prepare opens the share to this machine alone.
func (x *examination) prepare(ctx context.Context, name, password string, visits []visit) error {
	change := admin.ShareChange{Allow: []netip.Prefix{}, Writers: []string{name}}
	for _, v := range visits {
		// This sends nothing. It only asks the kernel for a route.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(v.host, v.ports.NFS))); err == nil {
			from := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
			change.Allow, _ = append(change.Allow, netip.PrefixFrom(from, from.BitLen())), conn.Close()
		}
	}
	if err := x.node.AddUser(ctx, account.User{Name: name, UID: share.Nobody, GID: share.Nobody}, password); err != nil {
		return err
	}
	_, err := x.node.AddShare(ctx, name, change)
	return err
}

// tidy leaves what it cannot remove to the next run.
func (x *examination) tidy(ctx context.Context, own string) {
	users, _ := x.node.Users(ctx)
	for _, u := range users {
		var made int64
		_, _ = fmt.Sscanf(u.Name, nameFormat, &made)
		if u.Name == own || u.Name == fmt.Sprintf(nameFormat, made) && u.UID == share.Nobody && time.Since(time.UnixMicro(made)) > leftoverAge {
			_, _ = x.node.RemoveShare(ctx, u.Name, true), x.node.RemoveUser(ctx, u.Name)
		}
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

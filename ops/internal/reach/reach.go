// Package reach connects to any NFS or SMB server by its URL.
//
// Locking: what it returns is safe for concurrent use.
package reach

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/cloudsoda/go-smb2"

	"github.com/nasd-project/nasd/exports/nfs/remote"
)

const (
	// patience is how long a server may be away, or take over one call.
	patience   = 2 * time.Minute
	smbPort    = "445"
	smbCredits = 1024
)

// Parse reads a URL. Its error never quotes a password.
func Parse(location string) (*url.URL, error) {
	u, err := url.Parse(location)
	if err != nil || u.Hostname() == "" || u.Fragment != "" {
		return nil, errors.New("write it like nfs://HOST/EXPORT or smb://USER@HOST/SHARE, with %25 for %, %23 for # and %3F for ?")
	}
	return u, nil
}

// NFS mounts an nfs:// URL.
func NFS(ctx context.Context, u *url.URL) (*remote.Client, error) {
	config, err := nfsConfig(u)
	if err != nil {
		return nil, err
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", u.Hostname())
	for _, address := range addresses {
		var client *remote.Client
		config.Host = address.Unmap()
		client, err = remote.Mount(ctx, config)
		switch {
		case errors.Is(err, remote.ErrUnreachable): // Another of its addresses may answer.
		case errors.Is(err, remote.ErrAccess), errors.Is(err, remote.ErrNotFound):
			return nil, fmt.Errorf("%w; `showmount -e %s` lists what it exports, and to whom", err, u.Hostname())
		default:
			return client, err
		}
	}
	return nil, err
}

// nfsConfig takes the options that libnfs does.
func nfsConfig(u *url.URL) (remote.Config, error) {
	c := remote.Config{Path: u.Path, Patience: patience}
	options := u.Query()
	if u.Port() != "" {
		options.Set("nfsport", u.Port())
	}
	for name := range options {
		n, err := strconv.ParseUint(options.Get(name), 10, 32)
		isPort := n <= math.MaxUint16
		switch {
		case err == nil && name == "uid":
			c.UID = uint32(n)
		case err == nil && name == "gid":
			c.GID = uint32(n)
		case err == nil && isPort && name == "nfsport":
			c.NFSPort = uint16(n)
		case err == nil && isPort && name == "mountport":
			c.MountPort = uint16(n)
		default:
			return c, fmt.Errorf("cannot use the option %q; there are uid, gid, nfsport and mountport, each with a number", name)
		}
	}
	return c, nil
}

// AskPassword completes a URL that has a user and no password.
func AskPassword(u *url.URL, ask func() (string, error)) error {
	if _, given := u.User.Password(); u.User == nil || given {
		return nil
	}
	password, err := ask()
	u.User = url.UserPassword(u.User.Username(), password)
	return err
}

// Drive is a directory of an SMB share, on a connection of its own.
type Drive struct {
	Share     *smb2.Share
	Dir, User string
	conn      net.Conn
}

// SMB connects to an smb:// URL. It signs, unless it is anonymous.
func SMB(ctx context.Context, u *url.URL) (_ *Drive, err error) {
	share, dir, _ := strings.Cut(strings.Trim(path.Clean("/"+u.Path), "/"), "/")
	if share == "" || u.RawQuery != "" {
		return nil, errors.New("write it like smb://USER@HOST/SHARE or smb://USER@HOST/SHARE/DIRECTORY, with %3F for ?")
	}
	user := &smb2.NTLMInitiator{User: cmp.Or(u.User.Username(), "guest")}
	if domain, name, has := strings.Cut(user.User, ";"); has {
		user.Domain, user.User = domain, name
	}
	user.Password, _ = u.User.Password()

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	d := &Drive{Dir: dir, User: user.User}
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), smbPort))
	d.conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	dialer := smb2.Dialer{
		MaxCreditBalance: smbCredits,
		Initiator:        user,
		Negotiator:       smb2.Negotiator{RequireMessageSigning: u.User != nil},
	}
	session, err := dialer.DialConn(ctx, d.conn, address)
	if err == nil {
		d.Share, err = session.WithContext(ctx).Mount(share, smb2.WithMapPosix())
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// Close hangs up.
func (d *Drive) Close() { _ = d.conn.Close() }

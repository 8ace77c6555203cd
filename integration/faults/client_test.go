//go:build faults

package faults

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/integration/internal/victim"
)

// patience is how long a client waits for a reply. It then hangs up, and the call may yet be carried out.
const patience = 2500 * time.Millisecond

// All clients have one address, so they must not share an XID.
var xids atomic.Uint32

// client is one goroutine's connections to the heads.
type client struct {
	*cluster
	*rand.Rand
	head *machine
	nfs  map[*machine]*nfs3.Conn
	smb  map[*machine]*smb3.Conn
}

func (c *cluster) newClient(seed uint64) *client {
	return &client{c, rand.New(rand.NewPCG(seed, 1)), nil, map[*machine]*nfs3.Conn{}, map[*machine]*smb3.Conn{}}
}

func (c *client) close() {
	for _, m := range c.machines {
		c.hangUp(m)
		c.unmap(m)
	}
}

// anyHead tends to stay with a head that answers, or every client would spend its time waiting for the one that does not.
func (c *client) anyHead() *machine {
	if c.head == nil || c.IntN(30) == 0 {
		c.head = pick(c.Rand, c.machines...)
	}
	return c.head
}

// answered reports whether an error is the server's last word.
func answered(err error) bool {
	status, is := errors.AsType[nfs3.Status](err)
	return err == nil || is && status != nfs3.ErrJukebox
}

// try makes one attempt at a call. A zero XID takes a fresh one.
func (c *client) try(head *machine, xid uint32, call func(nfs3.Client) nfs3.Result) (r nfs3.Result) {
	if c.nfs[head] == nil {
		conn, err := nfs3.Dial("tcp", netip.AddrPort{}, head.port(victim.NFSPort))
		if err != nil {
			return nfs3.Result{Err: c.turnedAway()}
		}
		conn.Timeout, c.nfs[head] = patience, conn
	}
	if xid == 0 {
		xid = xids.Add(1)
	}
	r = call(nfs3.Client{Conn: c.nfs[head], Header: nfs3.Header{XID: xid}})
	if !answered(r.Err) {
		c.hangUp(head)
	}
	return r
}

var errUnsent = errors.New("the head takes no connections")

func (c *client) turnedAway() error {
	c.head = nil
	time.Sleep(pace)
	return errUnsent
}

func (c *client) hangUp(head *machine) {
	c.head = nil
	if conn := c.nfs[head]; conn != nil {
		conn.Close()
		delete(c.nfs, head)
	}
}

// hard repeats a call under one XID, at any head, until it is answered or the run ends.
func (c *client) hard(call func(nfs3.Client) nfs3.Result) nfs3.Result {
	return c.hardAt(c.anyHead, call)
}

func (c *client) hardAt(head func() *machine, call func(nfs3.Client) nfs3.Result) nfs3.Result {
	for xid := xids.Add(1); ; {
		if r := c.try(head(), xid, call); answered(r.Err) || c.ctx.Err() != nil {
			return r
		} else if !errors.Is(r.Err, errUnsent) {
			c.tally.add("calls sent again", 1)
		}
	}
}

// must is hard for a call that has to succeed, as soon as the disks allow.
func (c *client) must(what string, call func(nfs3.Client) nfs3.Result) nfs3.Result {
	for ; ; time.Sleep(50 * time.Millisecond) {
		if r := c.hard(call); r.Err == nil || !c.excuse(what, r.Err) || c.ctx.Err() != nil {
			return r
		}
	}
}

// excuse reports whether faults account for the failure of a change. If they do not, that is a finding.
func (c *client) excuse(what string, err error) bool {
	switch status, isSMB := errors.AsType[smb3.Status](err); {
	case errors.Is(err, nfs3.ErrNoSpace), errors.Is(err, nfs3.ErrIO), status == smb3.DiskFull, status == smb3.IOError:
		if c.ailing.Load() {
			return true
		}
	case isSMB && interrupted(status), !isSMB && !answered(err):
		return true
	}
	c.fail("%s: %v", what, err)
	return false
}

// excuseRead is excuse for a read, which only a delay may stop.
func (c *client) excuseRead(what string, err error) {
	if status, isSMB := errors.AsType[smb3.Status](err); isSMB && !interrupted(status) || !isSMB && answered(err) {
		c.fail("%s: %v", what, err)
	}
}

func interrupted(status smb3.Status) bool { return status == smb3.Disconnected }

// call makes an SMB call, in the session that the client has at a head. A failure ends the session.
func (c *client) call(head *machine, request smb3.Request) (r smb3.Reply, err error) {
	r.Status = smb3.Disconnected
	if conn := c.smb[head]; conn != nil {
		r = conn.Call(request)
	}
	if r.Status == 0 {
		return r, nil
	}
	if interrupted(r.Status) {
		c.unmap(head)
	}
	return r, r.Status
}

// open logs in, if it has to, and opens a file.
func (c *client) open(head *machine, create smb3.Create) (smb3.Reply, error) {
	if c.smb[head] == nil && !c.logIn(head) {
		return smb3.Reply{}, c.turnedAway()
	}
	return c.call(head, create.Request())
}

func (c *client) logIn(head *machine) bool {
	socket, err := net.Dial("tcp", head.port(victim.SMBPort).String())
	if err != nil {
		return false
	}
	conn := smb3.Over(socket)
	conn.Timeout, c.smb[head] = patience, conn
	r := conn.Negotiate(0x302)
	if r.Status == 0 {
		_, r = conn.Login(smb3.Login{User: smbUser, Password: rig.Password})
	}
	if r.Status == 0 {
		r = conn.Connect("data")
	}
	if r.Status != 0 {
		c.excuseRead("log in", r.Status)
		c.unmap(head)
	}
	return r.Status == 0
}

func (c *client) unmap(head *machine) {
	c.head = nil
	if conn := c.smb[head]; conn != nil {
		_ = conn.Close()
		delete(c.smb, head)
	}
}

// with opens a file over SMB, uses it, and closes it.
func (c *client) with(head *machine, path string, access uint32, use func(smb3.File) error) error {
	opened, err := c.open(head, smb3.Create{Name: path, Access: access, Disposition: smb3.Open})
	if err != nil {
		return err
	}
	err = use(opened.File())
	if err != nil {
		c.unmap(head)
		return err
	}
	_, err = c.call(head, opened.File().Close())
	return err
}

// place is a file or directory, as each protocol names it.
type place struct {
	handle nfs3.Handle
	path   string
}

func (p place) child(name string, handle nfs3.Handle) place {
	if p.path != "" {
		name = p.path + `\` + name
	}
	return place{handle, name}
}

func (c *client) mkdir(in place, name string) place {
	return in.child(name, c.must("mkdir", func(n nfs3.Client) nfs3.Result { return n.Mkdir(in.handle, name, 0o777) }).Handle)
}

func (c *client) create(in place, name string) place {
	return in.child(name, c.must("create", func(n nfs3.Client) nfs3.Result { return n.Create(in.handle, name, 0o666) }).Handle)
}

// list returns a whole directory. It has several calls, so it cannot be under one XID.
func (c *client) list(dir nfs3.Handle) nfs3.Result {
	return c.hard(func(n nfs3.Client) nfs3.Result {
		n.XID = 0
		return n.List(dir)
	})
}

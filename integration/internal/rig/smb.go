package rig

import (
	"net/netip"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// Password is that of every user that AddUser adds.
const Password = "secret123"

// AddUser adds an SMB user whose gid is its uid.
func (n *Node) AddUser(name string, uid uint32, groups ...string) {
	n.t.Helper()
	Check(n.t, n.Admin.AddUser(n.t.Context(), account.User{Name: name, UID: uid, GID: uid, Groups: groups}, Password))
}

// SMBAddress returns where SMB listens.
func (n *Node) SMBAddress() netip.AddrPort { return netip.AddrPortFrom(n.Config.Listen, n.Ports().SMB) }

// Negotiated returns a connection that has yet to log in.
func (n *Node) Negotiated() *smb3.Conn {
	n.t.Helper()
	c := smb3.Dial(n.t, n.SMBAddress())
	Answers(n.t, 0, c.Negotiate(0x302))
	return c
}

// Map logs in, and connects to a share.
func (n *Node) Map(user, share string) *smb3.Conn {
	n.t.Helper()
	return LogIn(n.t, n.Negotiated(), smb3.Login{User: user}, share)
}

// LogIn is Map for a connection that has negotiated.
func LogIn(t testing.TB, c *smb3.Conn, login smb3.Login, share string) *smb3.Conn {
	t.Helper()
	login.Password = Password
	_, last := c.Login(login)
	Answers(t, 0, last)
	Answers(t, 0, c.Connect(share))
	return c
}

// Answers ends the test unless a reply has a status.
func Answers(t testing.TB, want smb3.Status, r smb3.Reply) smb3.Reply {
	t.Helper()
	if r.Status != want {
		t.Fatalf("got %v, want %v", r.Status, want)
	}
	return r
}

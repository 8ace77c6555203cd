package integration

import (
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

func loginOf(user string) smb3.Login { return smb3.Login{User: user, Password: rig.Password} }

func TestASessionNeverActsForAnotherUser(t *testing.T) {
	n, alice, _ := mapped(t)
	n.AddUser("bob", 1002)
	n.AddShare("public", admin.ShareChange{Guest: new(true)})
	held := alice.open(smb3.Create{Name: "f"})

	answers(t, 0, alice.LoginAgain(loginOf("ALICE")))
	answers(t, 0, alice.LoginAgain(smb3.Login{}))
	alice.fails(smb3.AccessDenied, opening("f", smb3.Read))
	alice.do(held.Write(0, []byte("an open keeps its user")))
	answers(t, 0, alice.LoginAgain(loginOf("alice")))

	unsigned := *alice.Conn
	unsigned.Key = nil
	answers(t, smb3.AccessDenied, unsigned.LoginAgain(smb3.Login{}))
	alice.Next = unsigned.Next
	alice.get("f")

	direct, byWayOfGuest, guest := n.Map("bob", "data"), n.Map("bob", "data"), n.Map("guest", "public")
	answers(t, 0, byWayOfGuest.LoginAgain(smb3.Login{}))
	for _, c := range []*smb3.Conn{direct, byWayOfGuest, guest} {
		answers(t, smb3.AccessDenied, c.LoginAgain(loginOf("alice")))
		answers(t, smb3.SessionDeleted, c.Connect("data"))
	}
}

func TestOnlyItsOwnUserAddsAChannelToASession(t *testing.T) {
	n, _, _ := mapped(t)
	n.AddUser("bob", 1002)
	dial := func() *smb3.Conn {
		c := smb3.Dial(t, n.SMBAddress())
		answers(t, 0, c.NegotiateChannels())
		return c
	}
	first := rig.LogIn(t, dial(), smb3.Login{User: "bob"}, "data")
	rig.Equal(t, "alice's binding", dial().Bind(first, loginOf("alice")), smb3.AccessDenied)
	rig.Equal(t, "a guest's binding", dial().Bind(first, smb3.Login{}), smb3.AccessDenied)
	var last *smb3.Conn
	for range 31 {
		last = dial()
		rig.Equal(t, "bob's binding", last.Bind(first, loginOf("bob")), 0)
	}
	rig.Equal(t, "one too many", dial().Bind(first, loginOf("bob")), smb3.NoResources)
	drive{last, t}.put("f", "text")
	answers(t, smb3.AccessDenied, last.LoginAgain(loginOf("alice")))
}

func TestOnlyItsOwnUserSupersedesASession(t *testing.T) {
	n, alice, _ := mapped(t)
	n.AddUser("bob", 1002)
	n.AddShare("public", admin.ShareChange{Guest: new(true)})
	guest := n.Map("guest", "public")
	bob := rig.LogIn(t, n.Negotiated(), smb3.Login{User: "bob", Previous: alice.Session}, "data")
	answers(t, 0, bob.LoginAgain(smb3.Login{Previous: guest.Session}))
	answers(t, 0, guest.Connect("public"))
	answers(t, 0, alice.Connect("data"))
	rig.LogIn(t, n.Negotiated(), smb3.Login{User: "alice", Previous: alice.Session}, "data")
	answers(t, smb3.SessionDeleted, alice.Connect("data"))
}

func TestRepeatsOfAnUnknownNameHoldUpNobodyElse(t *testing.T) {
	n, alice, _ := mapped(t)
	for range 4 {
		_, last := n.Negotiated().Login(loginOf("odile"))
		answers(t, smb3.LogonFailure, last)
	}
	// Her next try waits for 2 s. It is on alice's connection, as on a Windows machine that they share.
	odile := *alice.Conn
	odile.Session, odile.Key = 0, nil
	_, last := odile.BeginLogin(loginOf("odile"))
	waiting := odile.Send(last)
	alice.Next = odile.Next

	began := time.Now()
	answers(t, 0, alice.Connect("data"))
	n.Map("alice", "data")
	others := time.Since(began)
	answers(t, smb3.LogonFailure, odile.Last(waiting))
	if hers := time.Since(began); others > hers/2 {
		t.Errorf("alice took %v, and odile %v", others, hers)
	}
}

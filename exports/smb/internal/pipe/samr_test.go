package pipe

import (
	"fmt"
	"math"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

func hostWith(logins []*account.Login, groups ...*account.Group) *Host {
	accounts := account.NewTable(logins, groups)
	return &Host{Name: "NASD", Accounts: &accounts, listings: listings{}}
}

func TestPagesListEveryUserOnceWhileUsersAreRemoved(t *testing.T) {
	var logins []*account.Login
	for i := range uint32(account.MaxUsers) {
		logins = append(logins, &account.Login{User: account.User{Name: fmt.Sprintf("u%05d", i), UID: i}})
	}
	h := hostWith(logins)
	var listed uint32
	for status := uint32(moreEntries); status == moreEntries; {
		var call, out encoder
		call.words(0, uint32(domainObject), 0, 0, 0, listed, normalAccount, math.MaxUint32)
		enumerate(userObject)(h, &decoder{packet.Reader{Message: call.Bytes}}, &out)
		answer := decoder{packet.Reader{Message: out.Bytes}}
		next := answer.word()
		answer.Skip(12)
		for range answer.count(maxPage) {
			if got := rid(answer.word()); got != userRID(listed) {
				t.Fatalf("entry %d has the RID %d", listed, got)
			}
			answer.Skip(8)
			listed++
		}
		answer.At = len(out.Bytes) - 4
		status = answer.word()
		if answer.Bad || next != listed {
			t.Fatalf("after %d entries the next is %d", listed, next)
		}
		h.Accounts = hostWith(logins[listed:]).Accounts
	}
	if listed != account.MaxUsers {
		t.Errorf("it listed %d users", listed)
	}
}

func TestNoRIDStandsForAnotherAccount(t *testing.T) {
	const huge = maxID + 1
	h := hostWith(
		[]*account.Login{{User: account.User{Name: "last", UID: maxID}}, {User: account.User{Name: "huge", UID: huge}}},
		&account.Group{Name: "users", GID: maxID}, &account.Group{Name: "vast", GID: huge})
	domain := handle{object: domainObject}
	for name, want := range map[string]acl.SID{"last": acl.User(maxID), "users": acl.Group(maxID), "huge": "", "vast": ""} {
		if number, _ := h.accountNamed(domain, name); number.unixSID() != want {
			t.Errorf("%s has the RID of %v", name, number.unixSID())
		}
	}
	if users, groups := entriesOf(h.Accounts, domain, userObject), entriesOf(h.Accounts, domain, groupObject); len(users) != 1 || len(groups) != 1 {
		t.Errorf("it lists %v and %v", users, groups)
	}
	for name, want := range map[string]acl.SID{
		`huge`: acl.User(huge), `users`: acl.Users, `nasd\Users`: acl.Group(maxID), `Unix Group\users`: acl.Group(maxID),
		`Unix User\77`: acl.User(77), `77`: "", `NASD\`: accountDomain, `OTHER\last`: "", ``: "",
	} {
		if got := h.principalNamed(name).sid; got != want {
			t.Errorf("%s is %v, and not %v", name, got, want)
		}
	}
}

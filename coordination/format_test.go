package coordination

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

func addHead(m *topology.Map) error {
	m.Add(topology.Node{Roles: topology.Head})
	return nil
}

func TestAnUpgradeCommitsOnlyForTheMembersThatWereVetted(t *testing.T) {
	ctx := t.Context()
	c := startEtcd(t, FoundAt(wire.Format1, topology.Node{Roles: topology.Meta}))()
	start := func(node id.Node) {
		c.lease.Store(nil)
		_, err := c.renew(ctx, node)
		must(t, err)
	}
	start(1)
	for _, meanwhile := range []struct {
		what   string
		happen func()
	}{
		{"a restart", func() { start(1) }},
		{"a stop", func() { c.revoke(ctx) }},
		{"a join", func() {
			start(1)
			must(t, c.Admit(ctx, wire.Format1, addHead))
			start(2)
		}},
	} {
		vetted := c.State()
		meanwhile.happen()
		if err := c.RaiseFormat(ctx, wire.Format2, vetted); !errors.Is(err, ErrMembersChanged) {
			t.Errorf("after %s: got %v, want a refusal", meanwhile.what, err)
		}
	}
	if err := c.State().Require(wire.Format2, "a digest"); !errors.Is(err, ErrUpgradeNeeded) {
		t.Errorf("before the upgrade, a feature got %v", err)
	}

	must(t, c.RaiseFormat(ctx, wire.Format2, c.State()))
	must(t, c.State().Require(wire.Format2, "a digest"))
	err := c.Admit(ctx, wire.Format1, addHead)
	if _, is := errors.AsType[*TooOldError](err); !is || len(c.Map().Nodes) != 2 {
		t.Errorf("an old node that joins got %v, and there are %d nodes", err, len(c.Map().Nodes))
	}
}

func TestEditsKeepWhatALaterReleaseHasStored(t *testing.T) {
	ctx := t.Context()
	c := startEtcd(t, Found(topology.Node{Roles: topology.Meta}))()
	must(t, c.EditMap(ctx, addHead))
	must(t, c.EditMap(ctx, addHead))
	must(t, c.AddShare(ctx, share.Share{ID: 1, Name: "a", Options: share.Defaults()}))
	must(t, c.AddUser(ctx, account.Login{User: account.User{Name: "u"}}))
	const big = `18446744073709551615`
	additions := []struct{ key, after, field string }{
		{mapKey, `{`, `"zones":{"a":[` + big + `]}`},
		{mapKey, `{"id":3,`, `"disks":["x"]`},
		{shareKey(1), `{`, `"protocols":"smb"`},
		{usersKey + "u", `{`, `"disabled":true`},
	}
	for _, a := range additions {
		_, err := c.etcd.Put(ctx, a.key, strings.Replace(c.State().snapshot.Keys[a.key], a.after, a.after+a.field+",", 1))
		must(t, err)
		must(t, c.Refresh(ctx))
	}

	must(t, c.EditMap(ctx, func(m *topology.Map) error {
		m.Delete(2)
		m.Node(3).Out = true
		return addHead(m)
	}))
	must(t, c.EditMap(ctx, func(m *topology.Map) error {
		m.Node(3).Out = false
		return nil
	}))
	_, err := c.SetShare(ctx, "a", func(o *share.Options) { o.ReadOnly = true })
	must(t, err)
	must(t, c.EditUser(ctx, "u", func(l *account.Login) { l.Admin = true }))
	recovered, err := c.State().Recovered(nil)
	must(t, err)

	for _, a := range additions {
		if got := recovered.Keys[a.key]; strings.Count(got, a.field) != 1 {
			t.Errorf("%s should have %s once, and is %s", a.key, a.field, got)
		}
	}
	if got := recovered.Keys[mapKey]; !strings.Contains(got, `"disks":["x"],"id":3,`) {
		t.Errorf("node 3's field has moved to another: %s", got)
	}
	state := c.State()
	if state.Map.Node(2) != nil || state.Map.Node(3).Out || !state.Shares.ByID(1).ReadOnly || !state.Accounts.Logins["u"].Admin {
		t.Errorf("an edit was lost: %v", state.snapshot.Keys)
	}
}

func TestAShareWithAnUnknownRestrictionAdmitsNobody(t *testing.T) {
	plain := encode(shareRecord{Share: share.Share{ID: 1, Name: "a", Options: share.Defaults()}})
	for added, want := range map[string][]string{
		`"quota_bytes":5`:                          nil,
		`"protocols":"smb","audit":["all"]`:        {"audit", "protocols"},
		`"protocols":"","hide":false,"limits":{}`:  nil,
		`"comment":"hello","advisory":["comment"]`: nil,
		`"advisory":["comment"],"kerberos":true`:   {"kerberos"},
		`"squash":"domain"`:                        {"squash"},
	} {
		record, err := parseShare("key", fmt.Sprintf("%s,%s}", strings.TrimSuffix(plain, "}"), added))
		must(t, err)
		admits := record.Admits(netip.MustParseAddr("127.0.0.1"))
		if !slices.Equal(record.Unenforced, want) || admits != (want == nil) {
			t.Errorf("with %s: unenforced %q, admits %v; want %q", added, record.Unenforced, admits, want)
		}
	}
}

func FuzzEditedRecord(f *testing.F) {
	f.Add(`{"version":3,"x":[1],"nodes":[{"id":1,"roles":"head","y":{}},null],"ranks":null}`)
	f.Fuzz(func(t *testing.T, stored string) {
		_, _ = parseShare("key", stored)
		m, err := decode[topology.Map]("key", stored)
		if err != nil {
			return
		}
		m.Version++
		if _, err := decode[topology.Map]("key", encode(m)); err != nil {
			return // It is no map that nasd could have written.
		}
		got, err := decode[topology.Map]("key", encodeOver(stored, m))
		if err != nil || encode(got) != encode(m) {
			t.Fatalf("%s, edited to %s, reads back as %s, %v", stored, encode(m), encode(got), err)
		}
	})
}

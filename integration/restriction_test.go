package integration

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/doctor"
)

func TestAShareWithAnUnknownRestrictionIsNotServedEvenToALocalGuest(t *testing.T) {
	t.Parallel()
	useEtcd, edit := editableEtcd(t)
	n := rig.Start(t, useEtcd)
	n.AddShare("vault", admin.ShareChange{})
	c := n.Mount("/data")
	exports := func() string {
		const export = 5
		r, err := c.Call(nfs3.Header{Program: nfs3.Mount, Version: 3, Procedure: export}, nil)
		rig.Check(t, err)
		return string(r.Rest)
	}
	says(t, exports(), "/data", "/vault")
	head, err := guest.Join(t.Context(), guest.Config{DataDir: n.Config.DataDir, Log: n.Config.Log})
	rig.Check(t, err)
	defer head.Close(t.Context())
	tree, err := head.Tree("vault")
	rig.Check(t, err)

	edit(fmt.Sprint("shares/", tree.Share.ID), `{`, `{"retina_scan":true,`)
	disktest.Await(t, "the guest has the changed share", func() bool { return !head.Shares().ByName("vault").Enforceable() })

	_, calling := tree.Caller(vfs.Cred{})
	_, opening := head.Tree("vault")
	for _, err := range []error{calling, opening} {
		rig.Equal(t, "the errno", guest.Errno(err), syscall.EACCES)
		says(t, err.Error(), "vault", "retina_scan", "newer nasd")
	}
	if _, err := c.Mount("/vault"); !errors.Is(err, nfs3.ErrAccess) {
		t.Errorf("mounting it: %v", err)
	}
	if listed := exports(); strings.Contains(listed, "/vault") || !strings.Contains(listed, "/data") {
		t.Errorf("the exports are %q", listed)
	}
	_, err = head.Tree("data")
	rig.Check(t, err)
}

func TestAHeadWithholdsAShareWhoseRestrictionItDoesNotKnow(t *testing.T) {
	t.Parallel()
	useEtcd, edit := editableEtcd(t)
	n := rig.Start(t, useEtcd)
	n.AddShare("other", admin.ShareChange{})
	c := n.Mount("/data")
	file := newFile(t, c, "f", []byte("secret"))
	n.AddUser("alice", 1001)
	alice := drive{n.Map("alice", "data"), t}
	edit("shares/1", `{`, `{"require_kerberos":true,`)
	await(t, "the head hears of it", func() bool { return len(n.Status().Withheld[1]) == 1 })
	n.SetShare("data", admin.ShareChange{ReadOnly: new(true)}) // which must not drop the restriction

	refused(t, nfs3.ErrAccess, c.Read(file, 0, 6))
	alice.fails(smb3.ShareDeleted, opening("f", smb3.Read))
	rig.Answers(t, smb3.AccessDenied, n.Map("alice", "other").Connect("data"))
	if _, err := n.Admin.AddToView(t.Context(), admin.ViewChange{Place: []byte("peek"), Source: []byte("data")}); err == nil {
		t.Error("a view of it can be made")
	}
	n.Mount("/other")
	if status := n.Status(); status.Health != admin.Degraded || !status.Restartable() {
		t.Errorf("the status is %s: %q", status.Health, status.Problems)
	}
	if f := finding(t, n, "upgrade"); f.Result != doctor.Failed || !strings.Contains(f.Detail, "data") {
		t.Errorf("the doctor says %+v", f)
	}

	edit("shares/1", `"require_kerberos":true`, `"advisory":["comment"],"comment":"hello"`)
	await(t, "it is served again", func() bool { return c.Read(file, 0, 6).Err == nil })
}

package integration

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestAFullListOfGroupsGainsThoseThatNasdKnows(t *testing.T) {
	n, root := mounted(t)
	var names []string
	var gids []uint32
	for i := range uint32(20) {
		names, gids = append(names, fmt.Sprint("g", i)), append(gids, 2000+i)
		rig.Check(t, n.Admin.AddGroup(t.Context(), account.Group{Name: names[i], GID: gids[i]}))
	}
	rig.Check(t, n.Admin.AddGroup(t.Context(), account.Group{Name: "wheel", GID: 0}))
	n.AddUser("alice", 1001, append(names, "wheel")...)
	n.AddUser("admin", 0, names...)
	n.AddUser("nobody", share.Nobody, names...)
	fileOf := func(gid uint32) nfs3.Handle {
		file := newFile(t, root, fmt.Sprint(gid), []byte("text"))
		ok(t, root.SetAttr(file, nfs3.Set{UID: new(uint32(5)), GID: &gid, Mode: new(uint32(0o060))}))
		return file
	}
	last, wheels := fileOf(gids[19]), fileOf(0)
	alice := root.As(1001, 1001, gids[:16]...)

	holds(t, alice, last, []byte("text"))
	holds(t, alice, wheels, []byte("text"))
	refused(t, nfs3.ErrAccess, root.As(1001, 1001, gids[:15]...).Read(last, 0, 4))
	refused(t, nfs3.ErrAccess, root.As(1002, 1002, gids[:16]...).Read(last, 0, 4))

	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashRoot)})
	holds(t, alice, last, []byte("text"))
	refused(t, nfs3.ErrAccess, alice.Read(wheels, 0, 4))
	refused(t, nfs3.ErrAccess, root.As(0, 0, gids[:16]...).Read(last, 0, 4))
	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashAll)})
	refused(t, nfs3.ErrAccess, alice.Read(last, 0, 4))

	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashRoot)})
	n.AddUser("twin", 1001, names[:19]...)
	refused(t, nfs3.ErrAccess, alice.Read(last, 0, 4))
}

func TestAWindowsRoleHoldsOverBothProtocolsUntilItIsTaken(t *testing.T) {
	n, alice, root := mapped(t)
	nasd := nasdOn(t, n)
	n.AddUser("bob", 1002)
	administrators := smb3.SID(smb3.Body{1, 2, 0, 0, 0, 0, 0, 5}.Put([]uint32{32, 544}))
	alice.put("f", "text")
	list := smb3.Descriptor(smb3.Allow(smb3.UnixUser(1001), smb3.Everything), smb3.Allow(administrators, smb3.Read))
	alice.do(alice.open(smb3.Create{Name: "f"}).Set(infoSecurity, 0, 4, list))
	file, bob, bobOverNFS := ok(t, root.Lookup(root.Root, "f")).Handle, drive{n.Map("bob", "data"), t}, root.As(1002, 1002)

	rig.Run(t, nasd("user set bob --admin"))
	bob.fails(smb3.AccessDenied, opening("f", smb3.Read))
	rig.Run(t, nasd("user set bob --windows-role administrator"))
	says(t, strings.Join(strings.Fields(rig.Run(t, nasd("user list"))), " "), "bob 1002 1002 yes - administrator")
	says(t, rig.Run(t, nasd("user list --json")), `"windows_role": "administrator"`)
	held := bob.do(opening("f", smb3.Read)).File()
	holds(t, bobOverNFS, file, []byte("text"))
	refused(t, nfs3.ErrAccess, bobOverNFS.Write(file, 0, []byte("x"), nfs3.FileSync))

	rig.Run(t, nasd("user set bob --windows-role none"))
	bob.fails(smb3.ShareDeleted, held.Read(0, 4))
	refused(t, nfs3.ErrAccess, bobOverNFS.Read(file, 0, 4))
	answers(t, 0, bob.Connect("data"))
	bob.fails(smb3.AccessDenied, opening("f", smb3.Read))
	rig.Equal(t, "the refusal of an unknown role", n.Admin.SetWindowsRole(t.Context(), "bob", "king") != nil, true)
}

func TestAWindowsRoleNeedsFormat2(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	nasd := nasdOn(t, n)
	add := nasd("user add bob --uid 1002 --windows-role backup-operator --password-stdin")
	add.Stdin = strings.NewReader(rig.Password)
	failsWith(t, add, "nasd upgrade")
	failsWith(t, nasd("user set nas --windows-role administrator"), "nasd upgrade")
	rig.Run(t, nasd("user set nas --windows-role none"))
}

func TestAUserWhomARestoreGivesAnotherUIDLosesItsSessions(t *testing.T) {
	n, _, _ := mapped(t)
	nasd, file := nasdOn(t, n), filepath.Join(t.TempDir(), "backup.json")
	rig.Run(t, nasd("backup", file))
	rig.Check(t, n.Admin.RemoveUser(t.Context(), "alice"))
	n.AddUser("alice", 1002)
	other := n.Map("alice", "data")
	rig.Run(t, nasd("restore --yes", file))
	rig.Equal(t, "her going on as 1001", other.Connect("data").Status == 0, false)
}

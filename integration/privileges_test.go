package integration

import (
	"reflect"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

func (f *firm) appoint(name string, uid uint32, role account.WindowsRole) person {
	p := f.hire(name, uid)
	rig.Check(f.t, f.Admin.SetWindowsRole(f.t.Context(), name, role))
	return p
}

// forBackup opens a file as robocopy /B does.
func forBackup(name string, disposition, options uint32) smb3.Create {
	return smb3.Create{Name: name, Access: smb3.Everything | auditRights, Disposition: disposition, Options: options | backupIntent}
}

func TestRobocopyKeepsEveryPartOfADescriptor(t *testing.T) {
	f := newFirm(t)
	copiers := map[string]person{
		"root":     f.hire("admin", 0),
		"manager":  f.appoint("manager", 1010, account.Administrator),
		"operator": f.appoint("operator", 1011, account.BackupOperator),
	}
	ok(t, f.alice.nfs.Mkdir(f.root.Root, "closed", 0o700))
	for name, p := range copiers {
		for i, owner := range []smb3.SID{smb3.OfDomain(1105), smb3.Administrators, smb3.System, smb3.UnixGroup(staffGID), smb3.UnixUser(1002)} {
			want := smb3.Security{
				Owner: owner,
				Group: smb3.OfDomain(513),
				Audit: []smb3.ACE{smb3.Audit(smb3.Everyone, smb3.Write)},
				ACL:   []smb3.ACE{smb3.Allow(smb3.OfDomain(1105), smb3.Everything), smb3.Allow(smb3.UnixUser(1001), changeRights)},
			}
			dir := `closed\` + name + string(rune('0'+i))
			set := p.open(forBackup(dir, smb3.Make, smb3.Directory))
			p.do(set.Set(infoSecurity, 0, smb3.AllParts, want.Body()))
			with := forBackup(dir+`\given`, smb3.Make, 0)
			with.Contexts = map[string]smb3.Body{"SecD": want.Body()}
			given := p.open(with)
			p.do(given.Write(0, []byte("text")))
			for _, file := range []smb3.File{set, given} {
				if got := p.do(file.Query(infoSecurity, 0, smb3.AllParts)).Data().Security(); !reflect.DeepEqual(got, want) {
					t.Fatalf("%s set %x and got %x", name, want, got)
				}
			}
			heir := p.open(forBackup(dir+`\heir`, smb3.Make, 0))
			rig.Equal(t, "the inherited audit entries", len(p.do(heir.Query(infoSecurity, 0, smb3.AuditPart)).Data().Security().Audit), 1)
			p.do(given.Close())
			rig.Equal(t, "what Alice reads", f.alice.get(dir+`\given`), "text")
		}
	}
	rig.Equal(t, "the uid of a stranger's file", f.find("closed", "manager0", "given").UID, 0)
	rig.Equal(t, "the uid of Bob's", f.find("closed", "manager4", "given").UID, 1002)

	ok(t, f.root.SetAttr(f.find("closed", "root0").Handle, nfs3.Set{UID: new(uint32(1001))}))
	rig.Equal(t, "the owner after a chown", string(f.alice.securityOf(`closed\root0`).Owner), string(smb3.UnixUser(1001)))
}

func TestPrivilegesAreOnlyForChosenUsersWhoAskForThem(t *testing.T) {
	f := newFirm(t)
	manager, operator := f.appoint("manager", 1010, account.Administrator), f.appoint("operator", 1011, account.BackupOperator)
	f.alice.put("private", "text")
	f.alice.chmod(f.find("private").Handle, 0o600)
	backingUp := smb3.Create{Name: "private", Access: smb3.Read, Disposition: smb3.Open, Options: backupIntent}

	f.bob.fails(smb3.AccessDenied, backingUp.Request())
	f.alice.fails(lacksPrivilege, opening("private", auditRights))
	operator.fails(smb3.AccessDenied, opening("private", smb3.Read))
	operator.fails(smb3.AccessDenied, opening("private", writeOwner))
	refused(t, nfs3.ErrAccess, operator.nfs.Read(f.find("private").Handle, 0, 4))
	rig.Equal(t, "the backup", string(operator.do(operator.open(backingUp).Read(0, 9)).Data()), "text")

	hers := f.alice.open(smb3.Create{Name: "private", Access: writeOwner})
	for _, owner := range []smb3.SID{smb3.OfDomain(1105), smb3.Administrators, smb3.UnixUser(1002)} {
		f.alice.fails(invalidOwner, hers.Set(infoSecurity, 0, smb3.OwnerPart, smb3.Security{Owner: owner}.Body()))
	}
	f.alice.fails(smb3.AccessDenied, hers.Query(infoSecurity, 0, smb3.AuditPart))
	claimed := smb3.Security{Owner: smb3.OfDomain(1105), Group: smb3.OfDomain(513), Audit: []smb3.ACE{smb3.Audit(smb3.Everyone, smb3.Read)}}
	f.alice.open(smb3.Create{Name: "new", Contexts: map[string]smb3.Body{"SecD": claimed.Body()}})
	rig.Equal(t, "the owner of her new file", string(f.alice.securityOf("new").Owner), string(smb3.UnixUser(1001)))

	// An administrator is in Administrators over both protocols, and may take any file.
	f.alice.setACL("new", smb3.Allow(smb3.Administrators, smb3.Read))
	rig.Equal(t, "who may read it", [2]string{manager.may("new"), operator.may("new")}, [2]string{"r", ""})
	ok(t, manager.nfs.Read(f.find("new").Handle, 0, 1))
	taken := manager.open(smb3.Create{Name: "private", Access: writeOwner})
	manager.do(taken.Set(infoSecurity, 0, smb3.OwnerPart, smb3.Security{Owner: smb3.UnixUser(1010)}.Body()))
	rig.Equal(t, "what he reads", manager.get("private"), "text")

	backup := operator.open(backingUp)
	rig.Check(t, f.Admin.SetWindowsRole(t.Context(), "operator", ""))
	await(t, "his backup has ended", func() bool { return operator.Call(backup.Read(0, 9)).Status != 0 })
	drive{f.Map("operator", "data"), t}.fails(smb3.AccessDenied, backingUp.Request())
}

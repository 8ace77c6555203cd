package integration

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

func TestAChmodMasksAFoldersEntriesAndKeepsThem(t *testing.T) {
	f := newFirm(t)
	dir := f.department()
	f.alice.put(`dept\plan`, "text")
	f.hasMode(0o770, "dept", "plan")
	plan, before := f.find("dept", "plan").Handle, f.alice.securityOf(`dept\plan`)

	f.alice.chmod(plan, 0o660)
	f.allows(`dept\plan`, "rw", "rw", "")
	rig.Equal(t, "whether Bob may run it", f.bob.mayOpen(`dept\plan`, execute), false)
	f.alice.chmod(plan, 0o600)
	f.allows(`dept\plan`, "rw", "", "")
	f.alice.setACL(`dept\plan`, f.alice.securityOf(`dept\plan`).ACL...) // The Security tab's OK loses nothing that the mode hides.
	f.alice.chmod(plan, 0o644)
	f.allows(`dept\plan`, "rw", "r", "r")
	f.alice.chmod(plan, 0o770)
	rig.Equal(t, "whether the entries are back", reflect.DeepEqual(f.alice.securityOf(`dept\plan`), before), true)

	// Bob runs sed -i.
	temporary := ok(t, f.bob.nfs.CreateExclusive(dir, "sed1", 7)).Handle
	f.bob.chmod(temporary, 0o600)
	f.allows(`dept\sed1`, "", "rw", "")
	f.bob.chmod(temporary, 0o770)
	ok(t, f.bob.nfs.Rename(dir, "sed1", dir, "plan"))
	f.allows(`dept\plan`, "rw", "rw", "")

	// The mode of a create only masks, however it comes. Colleagues may still remove the file, as under POSIX.
	ok(t, f.alice.nfs.Create(dir, "public", 0o666))
	f.alice.chmod(ok(t, f.alice.nfs.CreateExclusive(dir, "exclusive", 8)).Handle, 0o644)
	f.allows(`dept\public`, "rw", "rw", "")
	f.allows(`dept\exclusive`, "rw", "r", "")
	ok(t, f.bob.nfs.Remove(dir, "exclusive"))

	// What a chmod says of the folder outweighs its files' entries.
	f.alice.chmod(dir, 0o750)
	refused(t, nfs3.ErrAccess, f.bob.nfs.Remove(dir, "public"))
	f.alice.chmod(dir, 0o1770)
	rig.Equal(t, "whether Bob may delete Alice's file in a sticky folder", f.bob.mayOpen(`dept\public`, smb3.Delete), false)
	ok(t, f.bob.nfs.Remove(dir, "plan"))
}

func TestTheModeShowsWhatTheOwnersOwnGroupsMayDo(t *testing.T) {
	f := newFirm(t)
	admin := f.hire("admin", 0)
	for name, owner := range map[string]person{"alice's": f.alice, "carol's": f.carol} {
		owner.put(name, "")
		admin.setACL(name, smb3.Allow(smb3.UnixGroup(staffGID), smb3.Read|smb3.Write), smb3.Allow(smb3.System, smb3.Everything))
	}
	f.hasMode(0o660, "alice's")
	f.hasMode(0o060, "carol's")

	// As under POSIX, a new owner has the old one's bits.
	f.alice.put("given", "")
	f.alice.setACL("given", smb3.Allow(smb3.UnixUser(1001), smb3.Everything))
	ok(t, f.root.SetAttr(f.find("given").Handle, nfs3.Set{UID: new(uint32(1003))}))
	f.allows("given", "", "", "rw")
}

func TestAddingAnEntryToWhatAModeShowsTakesNothingAway(t *testing.T) {
	f := newFirm(t)
	forBob := smb3.Allow(smb3.UnixUser(1002), changeRights)
	for mode, carol := range map[uint32]string{0o700: "", 0o755: "r"} {
		name := fmt.Sprintf("%o", mode)
		dir := ok(t, f.alice.nfs.Mkdir(f.root.Root, name, mode)).Handle
		f.alice.setACL(name, append(f.alice.securityOf(name).ACL, forBob)...)
		f.alice.put(name+`\next`, "")
		f.alice.do(f.alice.open(smb3.Create{Name: name + `\sub`, Options: smb3.Directory}).Close())
		f.alice.put(name+`\sub\next`, "")
		ok(t, f.alice.nfs.Create(dir, "script", 0o777))
		f.bob.put(name+`\his`, "")
		for _, file := range []string{`\next`, `\sub\next`, `\script`, `\his`} {
			f.allows(name+file, "rw", "rw", carol)
		}
		rig.Equal(t, "the owner's bits of a script", f.find(name, "script").Mode&0o700, 0o700)
	}

	// Nor does a list that passes on nothing for the creator lock her out.
	dir := ok(t, f.alice.nfs.Mkdir(f.root.Root, "d", 0o755)).Handle
	f.alice.setACL("d", smb3.Allow(smb3.UnixUser(1001), smb3.Everything).WithFlags(0), forBob)
	f.alice.put(`d\smb`, "")
	ok(t, f.alice.nfs.Create(dir, "nfs", 0o666))
	f.allows(`d\smb`, "rw", "rw", "")
	f.allows(`d\nfs`, "rw", "rw", "")
}

func TestWritingBackAFilesOwnListKeepsItsMode(t *testing.T) {
	f := newFirm(t)
	for _, mode := range []uint32{0o644, 0o600, 0o664, 0o444, 0o755, 0o604, 0o4711} {
		name := fmt.Sprintf("%o", mode)
		ok(t, f.alice.nfs.Create(f.root.Root, name, mode))
		shown := f.alice.securityOf(name).ACL
		f.alice.setACL(name, shown...)
		f.hasMode(mode, name)
		f.alice.setACL(name, append(shown, smb3.Allow(smb3.System, smb3.Everything))...)
		f.hasMode(mode, name)
	}
	f.alice.do(opening("644", smb3.Everything))
}

func TestOnlyMacOSDoesNotMeanAnEmptyList(t *testing.T) {
	f := newFirm(t)
	f.department()
	empty := map[string]smb3.Body{"SecD": smb3.Descriptor()}
	f.bob.do(f.bob.open(smb3.Create{Contexts: map[string]smb3.Body{"AAPL": smb3.Body{}.Put([]uint64{1, 2, 0})}, Access: readControl}).Close())
	f.bob.do(f.bob.open(smb3.Create{Name: `dept\mac`, Contexts: empty}).Close())
	f.bob.setACL(`dept\mac`)
	f.allows(`dept\mac`, "rw", "rw", "")
	f.alice.do(f.alice.open(smb3.Create{Name: `dept\windows`, Contexts: empty}).Close())
	f.allows(`dept\windows`, "", "", "")
}

func TestAFileOfRootsCanBeCopiedAndGivenAway(t *testing.T) {
	f := newFirm(t)
	admin := f.hire("admin", 0)
	admin.put("f", "")
	admin.setACL("f", smb3.Allow(smb3.UnixUser(1003), smb3.Everything))
	f.hasMode(0o770, "f")
	ok(t, f.root.SetAttr(f.find("f").Handle, nfs3.Set{UID: new(uint32(1003))}))
	f.hasMode(0o700, "f")
	f.allows("f", "", "", "rw")

	// A new owner of whom nasd knows nothing gets the owner's bits too.
	f.department()
	f.alice.put(`dept\f`, "")
	file := f.find("dept", "f").Handle
	ok(t, f.root.SetAttr(file, nfs3.Set{UID: new(uint32(7000))}))
	rig.Equal(t, "his right to read and write", ok(t, f.root.As(7000, 7000).Access(file)).Words[0]&5, 5)
	f.allows(`dept\f`, "rw", "rw", "")
}

func TestEntriesFollowAChownOnlyIfTheyWereMadeForTheOwners(t *testing.T) {
	f := newFirm(t)
	dir := ok(t, f.root.Mkdir(f.root.Root, "d", 0o777)).Handle
	f.hire("admin", 0).setACL("d", smb3.Allow(smb3.Everyone, smb3.Everything).WithFlags(0),
		smb3.Allow(smb3.CreatorOwner, smb3.Everything), smb3.Allow(smb3.CreatorGroup, changeRights))
	file := ok(t, f.carol.nfs.Create(dir, "f", 0o660)).Handle
	ok(t, f.root.SetAttr(file, nfs3.Set{GID: new(uint32(staffGID))}))
	f.allows(`d\f`, "rw", "rw", "rw")
	ok(t, f.root.SetAttr(file, nfs3.Set{UID: new(uint32(1001))}))
	f.allows(`d\f`, "rw", "rw", "")

	// The folder names the staff, so their entry stays theirs when cp -p gives a file another group.
	copied := ok(t, f.root.As(1002, staffGID).Create(f.department(), "f", 0o660)).Handle
	ok(t, f.root.SetAttr(copied, nfs3.Set{GID: new(uint32(1003))}))
	f.allows(`dept\f`, "rw", "rw", "")
}

func TestColleaguesCanReplaceAFileThatWasCopiedInWithItsMode(t *testing.T) {
	f := newFirm(t)
	dir := f.department()
	file := ok(t, f.bob.nfs.Create(dir, "f", 0o600)).Handle
	ok(t, f.bob.nfs.SetACL(file, nfs3.ParseACL("u::rw-,g::r--,m::r--,o::r--"), nil))
	f.allows(`dept\f`, "r", "rw", "r")
	rig.Equal(t, "who may delete and run it", [3]bool{f.carol.mayOpen(`dept\f`, smb3.Delete), f.alice.mayOpen(`dept\f`, smb3.Delete), f.alice.mayOpen(`dept\f`, execute)}, [3]bool{false, true, true})
	ok(t, f.alice.nfs.Remove(dir, "f"))
}

func TestAnOwnerWhoMayNotChangeTheACLCanStillUseSed(t *testing.T) {
	f := newFirm(t)
	dir := ok(t, f.root.Mkdir(f.root.Root, "d", 0o777)).Handle
	f.hire("admin", 0).setACL("d", smb3.Allow(smb3.UnixGroup(staffGID), changeRights), smb3.Allow(smb3.OwnerRights, changeRights), smb3.Allow(smb3.Everyone, execute).WithFlags(0))
	file := ok(t, f.bob.nfs.CreateExclusive(dir, "f", 1)).Handle
	f.allows(`d\f`, "", "rw", "")
	f.bob.chmod(file, 0o600)
	f.bob.chmod(file, 0o666)
	f.allows(`d\f`, "rw", "rw", "")
	rig.Equal(t, "whether he may change its ACL", f.bob.mayOpen(`d\f`, writeDAC), false)
	ok(t, f.root.SetAttr(file, nfs3.Set{Mode: new(uint32(0o600))}))
	refused(t, nfs3.ErrPerm, f.bob.nfs.SetAttr(file, nfs3.Set{Mode: new(uint32(0o660))}))
}

func TestAStickyBitThatIsShownHolds(t *testing.T) {
	f := newFirm(t)
	dir := ok(t, f.root.As(1004, staffGID).Mkdir(f.department(), "drop", 0o1770)).Handle
	ok(t, f.alice.nfs.Create(dir, "f", 0o660))
	refused(t, nfs3.ErrAccess, f.bob.nfs.Remove(dir, "f"))
	f.hire("admin", 0).setACL(`dept\drop`, smb3.Allow(smb3.UnixGroup(staffGID), changeRights))
	f.hasMode(0o770, "dept", "drop")
	ok(t, f.bob.nfs.Remove(dir, "f"))
}

func TestARevocationIsNeverTakenForSomethingElse(t *testing.T) {
	f := newFirm(t)
	all := func(who smb3.SID) smb3.ACE { return smb3.Allow(who, smb3.Everything).WithFlags(0) }
	f.alice.put("f", "")
	f.alice.setACL("f", smb3.Deny(smb3.Everyone, 2).WithFlags(0), all(smb3.UnixUser(1001)), all(smb3.UnixGroup(1001)), all(smb3.Everyone))
	f.allows("f", "r", "r", "r")

	dir := ok(t, f.alice.nfs.Mkdir(f.root.Root, "d", 0o755)).Handle
	f.alice.setACL("d", all(smb3.Everyone), smb3.Allow(smb3.UnixUser(1003), changeRights).WithFlags(smb3.ToFiles))
	f.alice.put(`d\f`, "text")
	passedOn, _ := f.alice.nfs.GetACL(dir)
	ok(t, f.alice.nfs.SetACL(f.find("d", "f").Handle, passedOn.Default, nil))
	f.allows(`d\f`, "rw", "", "")
}

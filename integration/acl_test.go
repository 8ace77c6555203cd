package integration

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const (
	staffGID = 50

	changeRights   = 0x1301bf
	execute        = 0x20
	readControl    = 0x20000
	writeDAC       = 0x40000
	writeOwner     = 0x80000
	auditRights    = 0x1000000
	backupIntent   = 0x4000
	invalidOwner   = smb3.Status(0xc000005a)
	lacksPrivilege = smb3.Status(0xc0000061)
)

// person is a user, over both protocols.
type person struct {
	drive
	nfs nfs3.Client
}

// firm is a share, and users of whom Alice and Bob are staff.
type firm struct {
	*rig.Node
	t                 *testing.T
	root              nfs3.Client
	alice, bob, carol person
}

func newFirm(t *testing.T) *firm {
	n, c := mounted(t)
	rig.Check(t, n.Admin.AddGroup(t.Context(), account.Group{Name: "staff", GID: staffGID}))
	f := &firm{Node: n, t: t, root: c}
	f.alice, f.bob, f.carol = f.hire("alice", 1001, "staff"), f.hire("bob", 1002, "staff"), f.hire("carol", 1003)
	return f
}

func (f *firm) hire(name string, uid uint32, groups ...string) person {
	f.AddUser(name, uid, groups...)
	gids := slices.Repeat([]uint32{staffGID}, len(groups))
	return person{drive{f.Map(name, "data"), f.t}, f.root.As(uid, uid, gids...)}
}

func (f *firm) find(names ...string) (r nfs3.Result) {
	f.t.Helper()
	r.Handle = f.root.Root
	for _, name := range names {
		r = ok(f.t, f.root.Lookup(r.Handle, name))
	}
	return r
}

func (f *firm) hasMode(want uint32, names ...string) {
	f.t.Helper()
	rig.Equal(f.t, fmt.Sprint("the mode of ", names), fmt.Sprintf("%04o", f.find(names...).Mode), fmt.Sprintf("%04o", want))
}

func (p person) chmod(h nfs3.Handle, mode uint32) {
	p.t.Helper()
	ok(p.t, p.nfs.SetAttr(h, nfs3.Set{Mode: &mode}))
}

func (p person) mayOpen(name string, access uint32) bool {
	p.t.Helper()
	r := p.Call(opening(name, access))
	if r.Status != smb3.AccessDenied {
		p.do(answers(p.t, 0, r).File().Close())
	}
	return r.Status == 0
}

// may returns "r" and "w" for what the user may open a file for.
func (p person) may(name string) (rights string) {
	p.t.Helper()
	for i, access := range []uint32{smb3.Read, smb3.Write} {
		if p.mayOpen(name, access) {
			rights += "rw"[i : i+1]
		}
	}
	return rights
}

func (f *firm) allows(name, alice, bob, carol string) {
	f.t.Helper()
	rig.Equal(f.t, "who may use "+name, [3]string{f.alice.may(name), f.bob.may(name), f.carol.may(name)}, [3]string{alice, bob, carol})
}

func (p person) securityOf(name string) smb3.Security {
	p.t.Helper()
	file := p.open(smb3.Create{Name: name, Access: readControl, Disposition: smb3.Open})
	defer p.Call(file.Close())
	return p.do(file.Query(infoSecurity, 0, smb3.AllParts&^smb3.AuditPart)).Data().Security()
}

func (p person) setACL(name string, entries ...smb3.ACE) {
	p.t.Helper()
	file := p.open(smb3.Create{Name: name, Access: writeDAC, Disposition: smb3.Open})
	defer p.Call(file.Close())
	p.do(file.Set(infoSecurity, 0, smb3.ACLPart, smb3.Descriptor(entries...)))
}

// department makes a folder of Alice's in which the staff may change everything, and which others may pass through.
func (f *firm) department() nfs3.Handle {
	dir := ok(f.t, f.alice.nfs.Mkdir(f.root.Root, "dept", 0o755)).Handle
	f.alice.setACL("dept", smb3.Allow(smb3.UnixGroup(staffGID), changeRights), smb3.Allow(smb3.Everyone, execute).WithFlags(0))
	return dir
}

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
		for _, file := range []string{`\next`, `\sub\next`, `\script`} {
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

// overNFS and overSMB return what a user may do to the file "f", and in the directory "d" and to its file "x".
func (p person) overNFS(file, dir nfs3.Handle) (rights [5]bool) {
	const read, modify = 1, 4
	access := ok(p.t, p.nfs.Access(file)).Words[0]
	rights[0], rights[1] = access&read != 0, access&modify != 0
	rights[2] = p.nfs.ReadDir(dir, 0, 0, 4096).Err == nil
	rights[3] = p.nfs.Create(dir, fmt.Sprint("nfs", rand.Uint64()), 0o600).Err == nil
	rights[4] = p.nfs.Remove(dir, "x").Err == nil
	return rights
}

func (p person) overSMB(round string) (rights [5]bool) {
	const readData, writeData = 1, 2
	rights[0], rights[1] = p.mayOpen(round+`\f`, readData), p.mayOpen(round+`\f`, writeData)
	rights[2] = p.mayOpen(round+`\d`, readData)
	made := p.Call(smb3.Create{Name: fmt.Sprint(round, `\d\smb`, rand.Uint64()), Disposition: smb3.Make}.Request())
	if made.Status == 0 {
		rights[3] = true
		p.do(made.File().Close())
	}
	rights[4] = p.mayOpen(round+`\d\x`, smb3.Delete)
	return rights
}

func randomEntries(r *rand.Rand) (entries []smb3.ACE) {
	sids := []smb3.SID{smb3.UnixUser(1001), smb3.UnixUser(1002), smb3.UnixUser(1003), smb3.UnixGroup(1001), smb3.UnixGroup(staffGID), smb3.Everyone, smb3.Authenticated}
	masks := []uint32{smb3.Everything, changeRights, smb3.Read, smb3.Read | execute, smb3.Write | execute, r.Uint32() & smb3.Everything}
	for range r.IntN(6) {
		kind := smb3.Allow
		if r.IntN(5) == 0 {
			kind = smb3.Deny
		}
		entries = append(entries, kind(sids[r.IntN(len(sids))], masks[r.IntN(len(masks))]).WithFlags(byte(r.IntN(4))))
	}
	return entries
}

func randomPosixACL(r *rand.Rand) nfs3.ACL {
	var text string
	for _, who := range []string{"u:", "u:1002", "g:", "g:50", "m:", "o:"} {
		text += who + ":" + []string{"---", "r--", "rw-", "r-x", "rwx", "-wx"}[r.IntN(6)] + ","
	}
	return nfs3.ParseACL(text)
}

func TestBothProtocolsGrantTheSameUnderRandomACLsAndModes(t *testing.T) {
	f := newFirm(t)
	r := rand.New(rand.NewPCG(15, 0))
	granted := map[[5]bool]bool{}
	for i := range 60 {
		round := fmt.Sprint(i)
		top := ok(t, f.alice.nfs.Mkdir(f.root.Root, round, 0o755)).Handle
		file := ok(t, f.alice.nfs.Create(top, "f", r.Uint32N(0o1000))).Handle
		dir := ok(t, f.alice.nfs.Mkdir(top, "d", r.Uint32N(0o2000))).Handle
		for name, h := range map[string]nfs3.Handle{"f": file, "d": dir} {
			// Each has a source of its own, so that the map's order does not matter.
			switch own := rand.New(rand.NewPCG(uint64(i), uint64(name[0]))); i % 4 {
			case 0:
			case 1:
				ok(t, f.alice.nfs.SetACL(h, randomPosixACL(own), nil))
			default:
				f.alice.setACL(round+`\`+name, randomEntries(own)...)
			}
		}
		survey := func() (all [3][5]bool) {
			for who, p := range []person{f.alice, f.bob, f.carol} {
				f.root.Remove(dir, "x")
				ok(t, f.root.Create(dir, "x", 0o666))
				all[who] = p.overSMB(round)
				rig.Equal(t, fmt.Sprintf("in round %d, user %d's rights over NFS", i, who), p.overNFS(file, dir), all[who])
				granted[all[who]] = true
			}
			return all
		}
		before, modes := survey(), [2]uint32{f.find(round, "f").Mode, f.find(round, "d").Mode}
		for _, to := range [][2]uint32{{r.Uint32N(0o1000), r.Uint32N(0o2000)}, {0o600, 0o700}, modes} {
			f.alice.chmod(file, to[0])
			f.alice.chmod(dir, to[1])
			now := survey()
			if to == modes {
				rig.Equal(t, fmt.Sprintf("in round %d, the rights after going back", i), now, before)
			} else if to == [2]uint32{0o600, 0o700} {
				rig.Equal(t, fmt.Sprintf("in round %d, the rights to private files", i), now, [3][5]bool{{true, true, true, true, true}})
			}
		}
	}
	if len(granted) < 15 {
		t.Errorf("the rounds tried only %d sets of rights", len(granted))
	}
}

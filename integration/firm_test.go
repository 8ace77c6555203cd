package integration

import (
	"fmt"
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

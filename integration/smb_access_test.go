package integration

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// descriptor returns a security descriptor whose entries pass on to files and directories.
func descriptor(entries ...smb3.Body) smb3.Body {
	list := slices.Concat(entries...)
	return smb3.Body{1, 0, 4, 0x80}.Put([]uint32{0, 0, 0, 20}, []uint16{2, uint16(8 + len(list)), uint16(len(entries)), 0}, list)
}

func entry(deny byte, mask uint32, authority byte, parts ...uint32) smb3.Body {
	return smb3.Body{deny, 3}.Put(uint16(16+4*len(parts)), mask, []byte{1, byte(len(parts)), 0, 0, 0, 0, 0, authority}, parts)
}

func everyoneMay(mask uint32) smb3.Body { return descriptor(entry(0, mask, 1, 0)) }

func TestNeitherProtocolIsAWayAroundTheOthersPermissions(t *testing.T) {
	n, alice, c := mapped(t)
	n.AddUser("bob", 1002)
	bob, bobOverNFS, carolOverNFS := drive{n.Map("bob", "data"), t}, c.As(1002, 1002), c.As(1003, 1003)

	dir := alice.open(smb3.Create{Name: "d", Options: smb3.Directory})
	alice.do(dir.Set(infoSecurity, 0, 4, descriptor(entry(1, 0x2|0x4, 22, 1, 1002), entry(0, smb3.Everything, 22, 1, 1001), entry(0, smb3.Read|smb3.Write|0x20, 1, 0))))
	alice.put(`d\f`, "text")
	handle := ok(t, c.Lookup(c.Root, "d")).Handle
	file := ok(t, bobOverNFS.Lookup(handle, "f")).Handle
	holds(t, bobOverNFS, file, []byte("text"))
	refused(t, nfs3.ErrAccess, bobOverNFS.Write(file, 0, []byte("x"), nfs3.FileSync))
	refused(t, nfs3.ErrAccess, bobOverNFS.Create(handle, "g", 0o666))
	refused(t, nfs3.ErrAccess, carolOverNFS.Remove(handle, "f"))
	refused(t, nfs3.ErrPerm, carolOverNFS.SetAttr(file, nfs3.Set{Mode: new(uint32(0o777))}))
	ok(t, carolOverNFS.Create(handle, "inherits", 0o666))
	bob.fails(smb3.AccessDenied, opening(`d\inherits`, smb3.Write))

	ok(t, c.As(1001, 1001).SetAttr(file, nfs3.Set{Mode: new(uint32(0o600))}))
	bob.fails(smb3.AccessDenied, opening(`d\f`, smb3.Read))
	closed := ok(t, c.Mkdir(c.Root, "closed", 0o700)).Handle
	ok(t, c.Create(closed, "open", 0o666))
	bob.fails(smb3.AccessDenied, opening(`closed\open`, smb3.Read))

	// An owner cannot use an ACL to take a file out of a directory that it may not write to.
	fixed := ok(t, c.Mkdir(c.Root, "fixed", 0o755)).Handle
	ok(t, c.SetAttr(ok(t, c.Create(fixed, "bob's", 0o644)).Handle, nfs3.Set{UID: new(uint32(1002))}))
	bob.do(bob.open(smb3.Create{Name: `fixed\bob's`, Access: 0x40000}).Set(infoSecurity, 0, 4, everyoneMay(smb3.Everything)))
	bob.fails(smb3.AccessDenied, opening(`fixed\bob's`, smb3.Delete))
}

func TestUsersAndShareListsHoldOnEveryHeadAtOnce(t *testing.T) {
	cluster := threeNodes(t)
	nasd := func(line string) *exec.Cmd {
		cmd := rig.Command(t, append(strings.Split(line, " "), "--data", cluster.Node(1).Config.DataDir)...)
		cmd.Stdin = strings.NewReader("\ufeff" + rig.Password + "\r\n")
		return cmd
	}
	for _, line := range []string{
		"group add staff --gid 50", "user add alice --uid 1001 --password-stdin", "user add bob --uid 1002 --gid 7 --password-stdin",
		"user add carol --uid 1003 --password-stdin", "group add-member staff bob", "share set data --writers alice --readers @staff",
	} {
		rig.Run(t, nasd(line))
	}
	says(t, strings.Join(strings.Fields(rig.Run(t, nasd("user list"))+rig.Run(t, nasd("group list"))), " "), "bob 1002 7 no staff", "nas 1000", "staff 50 bob")
	failsWith(t, nasd("user add ALICE --uid 5 --password-stdin"), "taken")
	failsWith(t, nasd("user add a/b --uid 5 --password-stdin"), "cannot be a name")
	failsWith(t, nasd("user add dave --password-stdin"), "--uid")
	failsWith(t, nasd("user passwd bob"), "--password-stdin")
	failsWith(t, nasd("share set data --readers staff"), `no user "staff"`, "@NAME")

	alice, bob, carol := drive{cluster.Node(2).Map("alice", "data"), t}, drive{cluster.Node(3).Map("bob", "data"), t}, cluster.Node(3).Map("carol", "IPC$")
	answers(t, smb3.AccessDenied, carol.Connect("data"))
	alice.put("f", "text")
	bob.fails(smb3.AccessDenied, smb3.Create{Name: "g", Disposition: smb3.Make}.Request())
	read := bob.open(smb3.Create{Name: "f", Access: smb3.Read})
	says(t, rig.Run(t, nasd("clients")), "SMB 3.0.2", "alice", "signed")
	rig.Run(t, nasd("group remove-member staff bob"))
	rig.Equal(t, "bob's reading", bob.Call(read.Read(0, 4)).Status == 0, false)

	held := alice.open(smb3.Create{Name: "f", Denies: 7})
	rig.Run(t, nasd("user remove alice"))
	rig.Run(t, nasd("user add alice --uid 1001 --password-stdin"))
	rig.Equal(t, "the old alice's reading", alice.Call(held.Read(0, 4)).Status == 0, false)
	await(t, "her opens are closed", func() bool { return rig.Run(t, nasd("locks --json")) == "[]\n" })
}

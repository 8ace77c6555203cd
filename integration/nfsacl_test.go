package integration

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	// bobOnly shows as 0660, though the owning group has no rights.
	bobOnly = "u::rw-,u:1002:rw-,g::---,m::rw-,o::---"
	// forStaff is both lists of a directory that gid 50 shares.
	forStaff = "u::rwx,g::r-x,g:50:rwx,m::rwx,o::---"
)

// showsACLs fails the test unless GETACL gives two lists.
func showsACLs(t *testing.T, c nfs3.Client, file nfs3.Handle, access, defaults string) {
	t.Helper()
	got, r := c.GetACL(file)
	ok(t, r)
	rig.Equal(t, "the access ACL", got.Access.String(), access)
	rig.Equal(t, "the default ACL", got.Default.String(), defaults)
}

// aclNaming returns an ACL with a number of entries, which lets its named users only read.
func aclNaming(entries int) string {
	var users strings.Builder
	for i := range entries - 4 {
		fmt.Fprintf(&users, "u:%d:r--,", 2000+i)
	}
	return "u::rwx," + users.String() + "g::rw-,m::rw-,o::---"
}

func TestAPOSIXACLIsKeptAndEnforced(t *testing.T) {
	n, root := mounted(t)
	for _, network := range []string{"tcp", "udp"} {
		c := rig.Mount(t, network, n.Address(), "/data").As(1001, 50)
		file := ok(t, c.Create(c.Root, network, 0o640)).Handle
		showsACLs(t, c, file, "u::rw-,g::r--,m::r--,o::---", "")
		rig.Equal(t, "the mode", ok(t, c.SetACL(file, nfs3.ParseACL(bobOnly), nil)).Mode, 0o660)
		showsACLs(t, c.As(1003, 1003), file, bobOnly, "")
		ok(t, c.As(1002, 1002).Write(file, 0, []byte("x"), nfs3.FileSync))
		refused(t, nfs3.ErrAccess, c.As(1003, 50).Read(file, 0, 1))

		// Solaris does not sort, and adds bits to the mask. A mask that repeats the group is no ACL.
		minimal := nfs3.ACL{{Tag: nfs3.TagOther}, {Tag: nfs3.TagMask, Rights: 0xfc}, {Tag: nfs3.TagOwningGroup, ID: 7, Rights: 4}, {Tag: nfs3.TagOwner, ID: 7, Rights: 6}}
		rig.Equal(t, "the mode", ok(t, c.SetACL(file, minimal, nil)).Mode, 0o640)
		refused(t, nfs3.ErrAccess, c.As(1002, 1002).Read(file, 0, 1))
		ok(t, c.SetAttr(file, nfs3.Set{Mode: new(uint32(0o660))}))
		ok(t, c.As(1003, 50).Write(file, 0, []byte("y"), nfs3.FileSync))

		dir := ok(t, c.Mkdir(c.Root, network+"-dir", 0o755)).Handle
		longest := aclNaming(acl.MaxPosixEntries)
		ok(t, c.SetACL(dir, nfs3.ParseACL(longest), nfs3.ParseACL(longest)))
		showsACLs(t, root, dir, longest, longest)
	}
	_, metrics := web(t, n, "GET", "/metrics")
	says(t, metrics, `nasd_nfs_request_seconds_count{procedure="getacl"} 6`, `nasd_nfs_request_seconds_count{procedure="setacl"} 6`)
}

func TestTheMaskOfAnACLCallChoosesItsParts(t *testing.T) {
	_, c := mounted(t)
	dir := ok(t, c.Mkdir(c.Root, "dir", 0o750)).Handle
	ok(t, c.SetACLParts(dir, nfs3.DefaultACL, nfs3.ParseACL(bobOnly), nfs3.ParseACL(forStaff)))
	showsACLs(t, c, dir, "u::rwx,g::r-x,m::r-x,o::---", forStaff)
	const access = "u::rwx,u:7:r--,u:8:r--,g::---,m::r--,o::---"
	ok(t, c.SetACLParts(dir, nfs3.AccessACL, nfs3.ParseACL(access), nil))
	for mask, want := range map[nfs3.ACLMask]nfs3.ACLs{
		0:                                    {},
		nfs3.AccessCount | nfs3.DefaultCount: {AccessCount: 6, DefaultCount: 5},
		nfs3.AccessACL:                       {AccessCount: 6, Access: nfs3.ParseACL(access)},
		nfs3.DefaultACL | nfs3.DefaultCount:  {DefaultCount: 5, Default: nfs3.ParseACL(forStaff)},
	} {
		got, r := c.GetACLParts(dir, mask)
		rig.Equal(t, "the mask", ok(t, r).Words[0], uint32(mask))
		rig.Equal(t, fmt.Sprint("the answer to mask ", mask), fmt.Sprint(got), fmt.Sprint(want))
	}
	_, r := c.GetACLParts(dir, nfs3.WholeACL+1)
	refused(t, nfs3.ErrInval, r)

	// Linux sends no access ACL for a new directory whose mode says all.
	ok(t, c.SetACL(dir, nil, nfs3.ParseACL("u::rwx,g::r-x,m::r-x,o::---")))
	showsACLs(t, c, dir, "u::rwx,g::r--,m::r--,o::---", "u::rwx,g::r-x,m::r-x,o::---")
}

func TestSETACLRefusesWhatChmodWouldAndWhatIsNoACL(t *testing.T) {
	n, root := mounted(t)
	c, list := root.As(1001, 50), nfs3.ParseACL(bobOnly)
	file := ok(t, c.Create(c.Root, "file", 0o666)).Handle
	for _, bad := range []string{
		"u::rw-,g::r--",
		"u::rw-,u:7:r--,g::r--,o::---",
		"u::rw-,u:7:r--,u:7:rw-,g::r--,m::rw-,o::---",
		"u::rw-,u:4294967295:r--,g::r--,m::r--,o::---",
		aclNaming(acl.MaxPosixEntries + 1),
	} {
		refused(t, nfs3.ErrInval, c.SetACL(file, nfs3.ParseACL(bad), nil))
	}
	refused(t, nfs3.ErrAccess, c.SetACL(file, list, list))
	refused(t, nfs3.ErrPerm, c.As(1002, 50).SetACL(file, list, nil))
	refused(t, nfs3.ErrBadHandle, c.SetACL(file[1:], list, nil))
	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashRoot)})
	refused(t, nfs3.ErrPerm, root.SetACL(file, list, nil))
	n.SetShare("data", admin.ShareChange{ReadOnly: new(true)})
	refused(t, nfs3.ErrReadOnly, c.SetACL(file, list, nil))
	showsACLs(t, c, file, "u::rw-,g::rw-,m::rw-,o::rw-", "")

	n.SetShare("data", admin.ShareChange{ReadOnly: new(false)})
	ok(t, c.Remove(c.Root, "file"))
	_, r := c.GetACL(file)
	refused(t, nfs3.ErrStale, r)
	refused(t, nfs3.ErrStale, c.SetACL(file, list, nil))
}

func TestARetransmittedSETACLDoesNotUndoALaterChmod(t *testing.T) {
	_, c := mounted(t)
	file := ok(t, c.Create(c.Root, "file", 0o600)).Handle
	repeated := c
	repeated.XID = 1 << 31
	first := ok(t, repeated.SetACL(file, nfs3.ParseACL(bobOnly), nil))
	ok(t, c.SetAttr(file, nfs3.Set{Mode: new(uint32(0o600))}))
	rig.Equal(t, "the second answer", ok(t, repeated.SetACL(file, nfs3.ParseACL(bobOnly), nil)).Attr, first.Attr)
	refused(t, nfs3.ErrAccess, c.As(1002, 1002).Read(file, 0, 1))
}

func TestPOSIXACLsComeWithTheUpgradeOnTheSameMount(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	c := n.Mount("/data")
	file := ok(t, c.Create(c.Root, "file", 0o640)).Handle
	_, r := c.GetACL(file)
	refused(t, nfs3.ErrNotSupported, r)
	refused(t, nfs3.ErrNotSupported, c.SetACL(file, nfs3.ParseACL(bobOnly), nil))
	must(n.Admin.Upgrade(t.Context()))(t)
	await(t, "SETACL is served", func() bool { return c.SetACL(file, nfs3.ParseACL(bobOnly), nil).Err == nil })
	showsACLs(t, c, file, bobOnly, "")
}

func TestTheGoClientDropsItsUmaskUnderADefaultACL(t *testing.T) {
	n, c := mounted(t)
	dir := ok(t, c.As(1001, 1001).Mkdir(c.Root, "team", 0o755)).Handle
	ok(t, c.SetACL(dir, nfs3.ParseACL(forStaff), nfs3.ParseACL(forStaff)))
	files := connect(t, n, 1001)
	for name, mode := range map[string]fs.FileMode{"plain": 0o644, "team/sub/shared": 0o660} {
		rig.Check(t, must(files.OpenFile(name, os.O_CREATE, 0o666))(t).Close())
		rig.Equal(t, "the mode of "+name, must(files.Stat(name))(t).Mode(), mode)
	}
	showsACLs(t, c, at(t, c, "team/sub").Handle, forStaff, forStaff)
	file, colleague := at(t, c, "team/sub/shared").Handle, c.As(1002, 50)
	rig.Check(t, files.Chmod("team/sub/shared", 0o600))
	refused(t, nfs3.ErrAccess, colleague.Read(file, 0, 1))
	rig.Check(t, files.Chmod("team/sub/shared", 0o660))
	ok(t, colleague.Write(file, 0, []byte("x"), nfs3.FileSync))
}

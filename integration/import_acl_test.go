package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/importer"
)

// notBob shows as 0644, though uid 1002 has no rights.
const notBob = "u::rw-,u:1002:---,g::r--,m::r--,o::r--"

// treeACLs has the access and default ACL of each file that aclTree makes, as GETACL shows them.
var treeACLs = map[string][2]string{
	"team":       {forStaff, forStaff},
	"team/plain": {"u::rw-,g::r--,m::r--,o::r--", ""},
	"team/sub":   {"u::rwx,g::r-x,m::r-x,o::r-x", ""},
	"team/pipe":  {"u::rw-,g::r--,m::r--,o::r--", ""},
	"bob's":      {bobOnly, ""},
	"not bob's":  {notBob, ""},
}

func setLocalACL(t *testing.T, name, xattr, text string) {
	t.Helper()
	var list acl.Posix
	for _, e := range nfs3.ParseACL(text) {
		list = append(list, acl.PosixEntry{Tag: acl.Tag(e.Tag), ID: e.ID, Rights: acl.Digit(e.Rights)})
	}
	err := syscall.Setxattr(name, xattr, list.Xattr(), 0)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("the temporary directory has no POSIX ACLs")
	}
	rig.Check(t, err)
}

// aclTree makes a local tree in which some files lack what their directory passes on.
func aclTree(t *testing.T) string {
	old := t.TempDir() + "/"
	rig.Check(t, errors.Join(os.MkdirAll(old+"team/sub", 0o700), syscall.Mkfifo(old+"team/pipe", 0o600), os.Symlink("plain", old+"team/link")))
	for _, name := range []string{"team/plain", "bob's", "not bob's"} {
		rig.Check(t, os.WriteFile(old+name, []byte(name), 0o600))
	}
	rig.Check(t, errors.Join(os.Chmod(old+"team/sub", 0o755), os.Chmod(old+"team/plain", 0o644), os.Chmod(old+"team/pipe", 0o644)))
	setLocalACL(t, old+"bob's", acl.AccessXattr, bobOnly)
	setLocalACL(t, old+"not bob's", acl.AccessXattr, notBob)
	setLocalACL(t, old+"team", acl.AccessXattr, forStaff)
	setLocalACL(t, old+"team", acl.DefaultXattr, forStaff)
	rig.Check(t, os.Chmod(old+"team", os.ModeSticky|0o770))
	return old
}

// importsTwice returns the result of a second import, which must change nothing.
func importsTwice(t *testing.T, n *rig.Node, source, dir string) (result importer.Result) {
	t.Helper()
	c := n.Mount("/data")
	ctimes := func() (all string) {
		for _, name := range []string{dir, dir + "/team"} {
			for _, e := range ok(t, c.List(at(t, c, name).Handle)).Entries {
				all += fmt.Sprintln(e.Name, e.Attr.Ctime)
			}
		}
		return all
	}
	rig.Run(t, nasdOn(t, n)("import", source, "data/"+dir))
	before := ctimes()
	rig.Check(t, json.Unmarshal([]byte(rig.Run(t, nasdOn(t, n)("import --json", source, "data/"+dir))), &result))
	rig.Equal(t, "the times of change", ctimes(), before)
	return result
}

// openToAll has a share's root pass on every right to everyone.
func openToAll(t *testing.T, n *rig.Node) {
	n.AddUser("admin", 0)
	const writeDACL, dacl = 0x40000, 4
	root := drive{n.Map("admin", "data"), t}
	root.do(root.open(smb3.Create{Access: writeDACL}).Set(infoSecurity, 0, dacl, everyoneMay(smb3.Everything)))
}

func nfsURL(n *rig.Node, path string) string {
	return fmt.Sprintf("nfs://%v%s?mountport=%d", n.Address(), path, n.Ports().NFS)
}

func TestAnImportCarriesPOSIXACLsAndAddsNone(t *testing.T) {
	n, c := mounted(t)
	old := aclTree(t)
	openToAll(t, n)
	for _, step := range [][2]string{{old, "local"}, {nfsURL(n, "/data/local"), "remote"}} {
		source, dir := step[0], step[1]
		if result := importsTwice(t, n, source, dir); result.LostACLs != 0 || result.ACLsUnknown {
			t.Errorf("from %s: %+v", source, result)
		}
		for name, lists := range treeACLs {
			showsACLs(t, c, at(t, c, dir+"/"+name).Handle, lists[0], lists[1])
		}
		rig.Equal(t, "the directory's mode", at(t, c, dir+"/team").Mode, 0o1770)
		file := at(t, c, dir+"/bob's")
		holds(t, c.As(1002, 1002), file.Handle, []byte("bob's"))
		refused(t, nfs3.ErrAccess, c.As(1003, file.GID).Read(file.Handle, 0, 1))
	}

	// An ACL that goes from the source goes from the copy, though the mode stays.
	rig.Check(t, syscall.Removexattr(old+"bob's", acl.AccessXattr))
	setLocalACL(t, old+"not bob's", acl.AccessXattr, aclNaming(acl.MaxPosixEntries+1))
	says(t, rig.Run(t, nasdOn(t, n)("import", old, "data/local")), "left out the ACL of not bob's: it has more than 340 entries", "1 file came without")
	showsACLs(t, c, at(t, c, "local/bob's").Handle, "u::rw-,g::rw-,m::rw-,o::---", "")
	showsACLs(t, c, at(t, c, "local/not bob's").Handle, "u::rwx,g::r--,m::r--,o::---", "")
}

func TestBeforeTheUpgradeAnImportNarrowsTheModesOfFilesWithACLs(t *testing.T) {
	t.Parallel()
	n, old := rig.Start(t, atFormat1), aclTree(t)
	c := n.Mount("/data")
	openToAll(t, n)
	result := importsTwice(t, n, old, "local")
	rig.Equal(t, "the ACLs that were lost", result.LostACLs, 3)
	says(t, fmt.Sprint(result.ACLFailures), "{bob's POSIX ACLs need format 2; run `nasd upgrade`")
	for name, mode := range map[string]uint32{"bob's": 0o600, "not bob's": 0o600, "team": 0o1750, "team/pipe": 0o644} {
		rig.Equal(t, "the mode of "+name, at(t, c, "local/"+name).Mode, mode)
	}
	says(t, rig.Run(t, nasdOn(t, n)("import", nfsURL(n, "/data/local"), "data/remote")), "the source does not show POSIX ACLs")
	rig.Equal(t, "a mode from such a source", at(t, c, "remote/team/plain").Mode, 0o644)

	must(n.Admin.Upgrade(t.Context()))(t)
	says(t, rig.Run(t, nasdOn(t, n)("import", old, "data/local")), "verified 0 files")
	for name, lists := range treeACLs {
		showsACLs(t, c, at(t, c, "local/"+name).Handle, lists[0], lists[1])
	}
}

func TestAnImportOverSMBGrantsWhatItsSourceDid(t *testing.T) {
	n, c := mounted(t)
	rig.Run(t, nasdOn(t, n)("import", aclTree(t), "data/local"))
	openToAll(t, n)
	importsTwice(t, n, fmt.Sprintf("smb://admin:%s@%v/data/local", rig.Password, n.SMBAddress()), "copy")
	for _, name := range []string{"team", "team/plain", "team/sub", "bob's", "not bob's"} {
		from, to := at(t, c, "local/"+name), at(t, c, "copy/"+name)
		rig.Equal(t, "the mode of "+name, to.Mode&0o777, from.Mode&0o777)
		for _, user := range []nfs3.Client{c.As(1002, 1002), c.As(1002, from.GID), c.As(1003, from.GID), c.As(1003, 50), c.As(1003, 1003)} {
			what := fmt.Sprintf("the access of %d:%d to %s", user.UID, user.GID, name)
			rig.Equal(t, what, ok(t, user.Access(to.Handle)).Words[0], ok(t, user.Access(from.Handle)).Words[0])
		}
	}
	showsACLs(t, c, at(t, c, "copy/team/sub").Handle, treeACLs["team/sub"][0], "")
}

func TestAnImportThatStopsLeavesItsFilesClosed(t *testing.T) {
	n, c := mounted(t)
	old := t.TempDir()
	rig.Check(t, os.WriteFile(old+"/large", rig.Noise(1, 3*mib), 0o600))
	openToAll(t, n)
	n.SetShare("data", admin.ShareChange{Quota: new(uint64(mib))})
	reportsFailure(t, nasdOn(t, n)("import", old, "data/part"), "quota")
	dir := at(t, c, "part").Handle
	showsACLs(t, c, dir, "u::rwx,g::---,m::---,o::---", "")
	drafts := ok(t, c.List(dir)).Entries
	rig.Equal(t, "the drafts", len(drafts), 1)
	refused(t, nfs3.ErrPerm, c.As(1002, 1002).SetAttr(drafts[0].Handle, nfs3.Set{Mode: new(uint32(0o666))}))
}

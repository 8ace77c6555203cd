//go:build upgrade

package upgrade

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// archive is one of everything that the release can store. Nothing changes it, so it must always read the same.
// To cover a new kind of data, add it in one of the fill methods and in describe.
type archive struct {
	t       *testing.T
	cluster *fleet.Fleet
	want    []string
}

const (
	archiveShare = "archive"
	archiveView  = "seen"
	owner        = "alice"
	ownerUID     = 1001
	deniedUID    = 1002
	quotaFiles   = 100
)

// The classes of SMB's QUERY_INFO and SET_INFO, from MS-SMB2 2.2.37 and MS-FSCC 2.4, and the parts of a security descriptor.
const (
	infoFile, infoSecurity = 1, 3
	basicInfo, fullEAInfo  = 4, 15
	dacl, ownersAndDACL    = 4, 7
)

func newArchive(t *testing.T, cluster *fleet.Fleet) *archive {
	t.Helper()
	a := &archive{t: t, cluster: cluster}
	n := cluster.Node(1)
	n.AddUser(owner, ownerUID)
	n.AddUser("bob", deniedUID)
	n.Run("group", "add", "staff", "--gid", "50")
	n.Run("group", "add-member", "staff", owner)
	n.Run("balancer", "off")
	n.Run("share", "add", archiveShare, "--no-root-squash", "--writers", "@staff", "--readers", "bob",
		"--trash", "7d", "--quota", "1G", "--quota-files", fmt.Sprint(quotaFiles))
	a.fillOverNFS(n)
	a.fillOverSMB(n)
	n.Run("view", "add", archiveView, archiveShare+"/far")
	a.want = a.describe(n)
	return a
}

func (a *archive) fillOverNFS(n *fleet.Node) {
	t := a.t
	c := mount(t, n.Address, archiveShare)
	c.Sync = true
	file := func(dir nfs3.Handle, name string, size int) nfs3.Handle {
		handle := rig.OK(t, c.Create(dir, name, 0o644)).Handle
		for offset := 0; offset < size; offset += 1 << 20 {
			rig.OK(t, c.Write(handle, uint64(offset), rig.Noise(uint64(size+offset), min(size-offset, 1<<20)), nfs3.FileSync))
		}
		return handle
	}
	file(c.Root, "empty", 0)
	file(c.Root, "inline", 100)
	file(c.Root, "small", 20_000)
	file(c.Root, "large", 5<<20+1)
	sparse := file(c.Root, "sparse", 40_000)
	rig.OK(t, c.Write(sparse, 5000, rig.Noise(1, 100), nfs3.FileSync))
	rig.OK(t, c.Write(sparse, 3<<20, rig.Noise(2, 5000), nfs3.FileSync))
	rig.OK(t, c.Mknod(c.Root, "device", nfs3.Char, 1<<32|3))
	file(c.Root, "deleted", 5000)
	rig.OK(t, c.Remove(c.Root, "deleted"))

	far := rig.OK(t, c.Mkdir(c.Root, "far", 0o2777)).Handle
	file(far, "moved with it", 70_000)
	n.Run("subtree", "pin", archiveShare+"/far", fmt.Sprint(len(n.Status().Ranks)-1))
	rig.OK(t, c.Symlink(far, "symlink", "../inline"))
	rig.OK(t, c.Link(sparse, far, "\xff linked across ranks"))
	rig.OK(t, c.Rename(c.Root, "small", far, "renamed across ranks"))
}

func (a *archive) fillOverSMB(n *fleet.Node) {
	d := newDrive(a.t, n.Address, owner, archiveShare)
	defer d.hangUp()
	rig.Check(a.t, d.put("Grüße", []byte("from Windows")))
	rig.Check(a.t, d.put("Grüße:stream", rig.Noise(3, 9000)))
	rig.Check(a.t, d.with(smb3.Create{Name: "Grüße", Disposition: smb3.Open}, func(file smb3.File) error {
		if _, err := d.call(file.Set(infoFile, fullEAInfo, 0, smb3.Body("\x00\x00\x00\x00\x00\x01\x02\x00k\x00vv"))); err != nil {
			return err
		}
		acl := smb3.Descriptor(smb3.Deny(smb3.UnixUser(deniedUID), smb3.Read), smb3.Allow(smb3.Everyone, smb3.Everything))
		_, err := d.call(file.Set(infoSecurity, 0, dacl, acl))
		return err
	}))
}

// verify fails the test unless a node shows the archive as the release did.
func (a *archive) verify(n *fleet.Node) {
	a.t.Helper()
	got := a.describe(n)
	for _, line := range a.want {
		if !slices.Contains(got, line) {
			a.t.Errorf("node %d no longer shows: %s", n.ID, line)
		}
	}
	for _, line := range got {
		if !slices.Contains(a.want, line) {
			a.t.Errorf("node %d now shows: %s", n.ID, line)
		}
	}
}

func (a *archive) describe(n *fleet.Node) []string {
	a.t.Helper()
	var lines []string
	for _, share := range []string{archiveShare, archiveView} {
		c := mount(a.t, n.Address, share)
		lines = append(lines, a.describeTree(c, share, c.Root)...)
		c.Close()
	}
	return slices.Concat(lines, a.describeOverSMB(n), a.describeByCommands(n))
}

func (a *archive) describeTree(c nfs3.Client, path string, dir nfs3.Handle) (lines []string) {
	for _, entry := range rig.OK(a.t, c.List(dir)).Entries {
		name := path + "/" + entry.Name
		file := rig.OK(a.t, c.Lookup(dir, entry.Name))
		lines = append(lines, fmt.Sprintf("%q has cookie %d, handle %x and %+v", name, entry.Cookie, file.Handle, file.Attr))
		switch file.Type {
		case nfs3.Directory:
			lines = append(lines, a.describeTree(c, name, file.Handle)...)
		case nfs3.Symlink:
			lines = append(lines, fmt.Sprintf("%q leads to %s", name, rig.OK(a.t, c.ReadLink(file.Handle)).Data))
		case nfs3.Regular:
			sum := sha256.Sum256(rig.OK(a.t, c.ReadAll(file.Handle)).Data)
			denied := c.As(deniedUID, deniedUID).Read(file.Handle, 0, 1).Err
			lines = append(lines, fmt.Sprintf("%q holds %x, and bob's read gets %v", name, sum, denied))
		default:
		}
	}
	return lines
}

func (a *archive) describeOverSMB(n *fleet.Node) []string {
	d := newDrive(a.t, n.Address, owner, archiveShare)
	defer d.hangUp()
	stream, err := d.get("GRÜßE:stream")
	rig.Check(a.t, err)
	lines := []string{fmt.Sprintf("the stream holds %x", sha256.Sum256(stream))}
	rig.Check(a.t, d.with(smb3.Create{Name: "Grüße", Access: smb3.Read, Disposition: smb3.Open}, func(file smb3.File) error {
		for what, query := range map[string]smb3.Request{
			"times":               file.Query(infoFile, basicInfo, 0),
			"extended attributes": file.Query(infoFile, fullEAInfo, 0),
			"owners and ACL":      file.Query(infoSecurity, 0, ownersAndDACL),
		} {
			r, err := d.call(query)
			if err != nil {
				return err
			}
			lines = append(lines, fmt.Sprintf("the %s are %x", what, r.Data()))
		}
		return nil
	}))
	return lines
}

// describeByCommands uses the released program, whose tables cannot change.
func (a *archive) describeByCommands(n *fleet.Node) (lines []string) {
	ours := func(word string) bool {
		return strings.Contains(word, archiveShare) || slices.Contains([]string{archiveView, owner, "bob", "staff"}, word)
	}
	for _, command := range []string{"share list", "share usage", "user list", "group list", "view list", "trash list " + archiveShare} {
		out := rig.Run(a.t, n.CommandOf(release.Last(a.t).Program, strings.Fields(command)...))
		for line := range strings.Lines(out) {
			if words := strings.Fields(line); slices.ContainsFunc(words, ours) {
				lines = append(lines, fmt.Sprintf("`nasd %s` has %s", command, words))
			}
		}
	}
	return lines
}

// useUp shows that the trash and the quota still work, which leaves the archive changed.
func (a *archive) useUp() {
	t := a.t
	t.Helper()
	n := a.cluster.Node(1)
	n.Run("trash", "restore", archiveShare+"/deleted")
	c := mount(t, n.Address, archiveShare)
	restored := rig.OK(t, c.ReadAll(rig.OK(t, c.Lookup(c.Root, "deleted")).Handle)).Data
	rig.Equal(t, "whether the restored file is whole", slices.Equal(restored, rig.Noise(5000, 5000)), true)

	var last nfs3.Result
	for i := 0; i < quotaFiles && last.Err == nil; i++ {
		last = c.Create(c.Root, fmt.Sprint("filler ", i), 0o644)
	}
	rig.Refused(t, nfs3.ErrQuota, last)
}

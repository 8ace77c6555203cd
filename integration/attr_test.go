package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestAHandleSurvivesRenamesAndARestart(t *testing.T) {
	n, c := mounted(t)
	dir := ok(t, c.Mkdir(c.Root, "d", 0o755)).Handle
	made := ok(t, c.Create(dir, "f", 0o644))
	ok(t, c.Rename(dir, "f", dir, "g"))
	ok(t, c.Rename(c.Root, "d", c.Root, "e"))
	c = n.Restart(n.Disk.PowerCut(0, 0)).Mount("/data")
	found, listed := ok(t, c.Lookup(dir, "g")), ok(t, c.List(dir)).Entries[0]
	for _, a := range []nfs3.Attr{ok(t, c.GetAttr(made.Handle)).Attr, found.Attr, listed.Attr} {
		rig.Equal(t, "fsid and fileid", [2]uint64{a.FSID, a.FileID}, [2]uint64{made.FSID, listed.FileID})
	}
	rig.Equal(t, "the handles", string(found.Handle)+string(listed.Handle), strings.Repeat(string(made.Handle), 2))
	if again := ok(t, c.Create(dir, "f", 0o644)); again.FileID <= made.FileID || again.FileID >= 1<<32 {
		t.Errorf("fileid %d came after %d", again.FileID, made.FileID)
	}
}

func TestFlushingAndReadingChangeNoAttribute(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", nil)
	shown := ok(t, c.Write(file, 0, rig.Noise(1, 9000), nfs3.Unstable)).Attr
	rig.Equal(t, "LOOKUP", ok(t, c.Lookup(c.Root, "f")).Attr, shown)
	rig.Equal(t, "READDIRPLUS", ok(t, c.List(c.Root)).Entries[0].Attr, shown)
	rig.Equal(t, "COMMIT", ok(t, c.Commit(file)).Attr, shown)
	rig.Equal(t, "READ", ok(t, c.Read(file, 0, 10)).Attr, shown)
	rig.Equal(t, "GETATTR after a restart", ok(t, n.Restart(n.Disk).Mount("/data").GetAttr(file)).Attr, shown)
}

func TestAFlushKeepsAnMtimeThatWasSetAfterTheWrite(t *testing.T) {
	_, c := mounted(t)
	file, then := newFile(t, c, "f", nil), nfs3.Time(1e9<<32|123)
	ok(t, c.Write(file, 0, rig.Noise(1, 9000), nfs3.Unstable))
	ok(t, c.SetAttr(file, nfs3.Set{Mtime: &then}))
	rig.Equal(t, "the mtime", ok(t, c.Commit(file)).Mtime, then)
}

func TestBeforeAndAfterFormOneChainUnderConcurrentChanges(t *testing.T) {
	_, c := mounted(t)
	file := newFile(t, c, "f", nil)
	for name, test := range map[string]struct {
		subject nfs3.Handle
		change  func(i int) (nfs3.WCC, error)
	}{
		"creates": {c.Root, func(i int) (nfs3.WCC, error) {
			r := c.Create(c.Root, fmt.Sprint(i), 0o644)
			return r.Dir, r.Err
		}},
		"writes and chmods": {file, func(i int) (nfs3.WCC, error) {
			if i%10 == 0 {
				r := c.SetAttr(file, nfs3.Set{Mode: new(uint32(i))})
				return r.WCC, r.Err
			}
			r := c.Write(file, uint64(i)*100, make([]byte, 100), nfs3.Stability(i%3))
			return r.WCC, r.Err
		}},
	} {
		at, changes := ok(t, c.GetAttr(test.subject)).Stamp(), make([]nfs3.WCC, 300)
		rig.Parallel(t, 8, len(changes), func(i int) (err error) {
			changes[i], err = test.change(i)
			return err
		})
		next := map[nfs3.Stamp]nfs3.Stamp{}
		for _, change := range changes {
			next[change.Before] = change.Stamp()
		}
		for range changes {
			at = next[at]
		}
		rig.Equal(t, "the end of the chain of "+name, at, ok(t, c.GetAttr(test.subject)).Stamp())
	}
}

func TestSetAttrChangesASymlinkItselfAndHonoursItsGuard(t *testing.T) {
	_, c := mounted(t)
	file, link := newFile(t, c, "f", nil), ok(t, c.Symlink(c.Root, "l", "f"))
	chown := nfs3.Set{UID: new(uint32(7))}
	refused(t, nfs3.ErrNotSync, c.SetAttrIf(link.Handle, chown, link.Ctime+1))
	rig.Equal(t, "the link's owner", ok(t, c.SetAttrIf(link.Handle, chown, link.Ctime)).UID, 7)
	rig.Equal(t, "the target's owner", ok(t, c.GetAttr(file)).UID, 0)
	ok(t, c.SetAttrIf(file, chown, ok(t, c.Write(file, 0, []byte("x"), nfs3.Unstable)).Ctime))
}

func TestFSStatAndPathConfTellTheTruth(t *testing.T) {
	_, c := mounted(t)
	space := func() (total, free uint64) {
		w := ok(t, c.Do(nfs3.ProcFSStat, nfs3.On(c.Root))).Words
		return uint64(w[0])<<32 | uint64(w[1]), uint64(w[4])<<32 | uint64(w[5])
	}
	total, before := space()
	rig.Equal(t, "the total", total, rig.DiskSize)
	newFile(t, c, "f", rig.Noise(1, 20<<20))
	await(t, "the file shows in the free space", func() bool {
		_, after := space()
		return (before-after)>>20 == 20
	})
	rig.Equal(t, "PATHCONF", [6]uint32(ok(t, c.Do(nfs3.ProcPathConf, nfs3.On(c.Root))).Words), [6]uint32{1<<31 - 1, 255, 1, 1, 0, 1})
}

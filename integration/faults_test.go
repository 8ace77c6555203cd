package integration

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestAFullDiskRefusesWritesUntilFilesAreRemoved(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, func(c *node.Config) { c.Files = disktest.New(64 << 20) })
	c, data := n.Mount("/data"), rig.Noise(1, 1<<20)
	kept, big := newFile(t, c, "kept", data), newFile(t, c, "big", nil)
	var r nfs3.Result
	for offset := uint64(0); r.Err == nil && offset < 100<<20; offset += 1 << 20 {
		r = c.Write(big, offset, data, nfs3.FileSync)
	}
	refused(t, nfs3.ErrNoSpace, r)
	refused(t, nfs3.ErrNoSpace, c.Write(big, 0, data, nfs3.Unstable))
	rig.Equal(t, "the health", n.Status().Health, admin.Degraded)
	holds(t, c, kept, data)

	ok(t, c.Remove(c.Root, "big"))
	more := rig.Noise(2, 20<<20)
	holds(t, c, newFile(t, c, "next", more), more)
}

func TestACallThatOneHeadRefusedForSpaceIsNotCarriedOutByAnother(t *testing.T) {
	t.Parallel()
	c := rig.NewCluster(t, 1, func(c *node.Config) { c.Files = disktest.New(64 << 20) })
	n := c.Node(1)
	patient, hasty := n.Mount("/data"), c.AddHead(func(*node.Config) {}).Mount("/data")
	newFile(t, patient, "old", nil)
	usage, err := n.Disk.GetDiskUsage("/")
	rig.Check(t, err)
	filler, err := n.Disk.Create("/filler", "")
	rig.Check(t, err)
	_, err = filler.Write(make([]byte, usage.AvailBytes-12<<20))
	rig.Check(t, errors.Join(err, filler.Close()))
	creates := func(name string) bool { return hasty.Create(hasty.Root, name, 0o644).Err == nil }
	await(t, "the disk is seen to be full", func() bool { return !creates(rand.Text()) })

	ok(t, patient.Remove(patient.Root, "old")) // This head now waits for space.
	patient.XID = 77
	first, again := make(chan nfs3.Result), hasty
	go func() { first <- patient.Create(patient.Root, "new", 0o644) }()
	again.XID = 77
	refused(t, nfs3.ErrNoSpace, again.Create(again.Root, "new", 0o644))
	rig.Check(t, n.Disk.Remove("/filler"))
	refused(t, nfs3.ErrNoSpace, <-first)
	await(t, "there is space", func() bool { return creates(rand.Text()) })
	refused(t, nfs3.ErrNoEnt, hasty.Lookup(hasty.Root, "new"))
}

func TestRemovedAndOverwrittenDataGivesItsSpaceBack(t *testing.T) {
	n, c := mounted(t)
	data := rig.Noise(1, 8<<20)
	overwritten, truncated := newFile(t, c, "overwritten", data), newFile(t, c, "truncated", data)
	newFile(t, c, "removed", data)
	newFile(t, c, "replaced", data)
	for i := range 24 {
		ok(t, c.Write(overwritten, uint64(i%8<<20), data[i%8<<20:][:1<<20], nfs3.FileSync))
	}
	ok(t, c.SetAttr(truncated, nfs3.Set{Size: new(uint64(0))}))
	ok(t, c.Remove(c.Root, "removed"))
	ok(t, c.Rename(c.Root, "truncated", c.Root, "replaced"))
	await(t, "only one file's space is taken", func() bool { return n.Disk.Used(".seg") < 11<<20 })
	holds(t, c, overwritten, data)
}

func TestRemovingAShareDeletesItsFilesEvenAcrossARestart(t *testing.T) {
	n, c := mounted(t)
	for dir, depth := c.Root, 0; depth < 5; depth++ {
		rig.Parallel(t, 8, 300, func(i int) error {
			return c.Write(c.Create(dir, fmt.Sprint(i), 0).Handle, 0, make([]byte, 5000), nfs3.Unstable).Err
		})
		dir = ok(t, c.Mkdir(dir, "d", 0)).Handle
	}
	if err := n.Admin.RemoveShare(t.Context(), "data", false); !errors.Is(err, admin.ErrHasFiles) {
		t.Fatalf("got %v", err)
	}
	rig.Check(t, n.Admin.RemoveShare(t.Context(), "data", true))
	refused(t, nfs3.ErrStale, c.GetAttr(c.Root))
	n = n.Restart(n.Disk)
	await(t, "nothing is left", func() bool {
		s := n.Status()
		return s.Ranks[0].Inodes == 0 && s.Capacity.Stored == 0
	})
	n.AddShare("data", admin.ShareChange{})
	refused(t, nfs3.ErrStale, n.Mount("/data").GetAttr(c.Root))
}

func TestAFailedDataSyncIsReportedAndChangesTheVerifier(t *testing.T) {
	n, c := mounted(t)
	old, fresh := rig.Noise(1, 9000), rig.Noise(2, 9000)
	file := newFile(t, c, "f", old)
	n.Disk.OnSync(".seg", func(string) error { return syscall.EIO })
	refused(t, nfs3.ErrIO, c.Write(file, 0, fresh, nfs3.FileSync))
	verifier := ok(t, c.Write(file, 100, fresh, nfs3.Unstable)).Verifier
	refused(t, nfs3.ErrIO, c.Commit(file))

	n.Disk.Heal()
	if again := ok(t, c.Commit(file)); again.Verifier == verifier {
		t.Error("a second COMMIT vouches for the lost write")
	}
	holds(t, c, file, old)
	ok(t, c.Write(file, 0, fresh, nfs3.FileSync))
	holds(t, n.Restart(n.Disk.PowerCut(0, 0)).Mount("/data"), file, fresh)
}

func TestAFailedLogSyncStopsTheNodeWithNothingAcknowledged(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", []byte("kept"))
	n.Disk.OnSync(".log", func(string) error {
		n.Disk.Heal()
		return syscall.EIO
	})
	answer := make(chan nfs3.Result)
	go func() { answer <- c.Remove(c.Root, "f") }()
	says(t, (<-n.Failed()).Error(), "input/output error")
	cut := n.Disk.PowerCut(0, 0)
	expired, cancel := context.WithCancel(t.Context())
	cancel()
	if n.Stop(expired) == nil || (<-answer).Err == nil {
		t.Error("the failure was hidden")
	}
	holds(t, n.Restart(cut).Mount("/data"), file, []byte("kept"))
}

func TestABadChecksumIsAnIOError(t *testing.T) {
	n, c := mounted(t)
	data := rig.Noise(1, 4<<20)
	file := newFile(t, c, "f", data)
	for segment := range n.Disk.Files(".seg") {
		n.Disk.Flip(t, segment, 3<<20+10_000)
	}
	for offset := 0; offset < len(data); offset += 256 << 10 { // in order, so that it is read ahead
		if r := c.Read(file, uint64(offset), 256<<10); offset == 3<<20 {
			refused(t, nfs3.ErrIO, r)
		} else if !bytes.Equal(ok(t, r).Data, data[offset:][:256<<10]) {
			t.Errorf("wrong bytes at %d", offset)
		}
	}
}

func TestAMissingObjectIsAnIOErrorAndNotZeros(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", rig.Noise(1, 9000))
	rig.Check(t, errors.Join(n.Halt(), n.Disk.RemoveAll(n.Config.DataDir+"/objects"), n.Disk.RemoveAll(n.Config.DataDir+"/index")))
	refused(t, nfs3.ErrIO, n.Restart(n.Disk).Mount("/data").Read(file, 0, 100))
}

func TestMissingMetadataIsNeverMadeAfresh(t *testing.T) {
	n, _ := mounted(t)
	rig.Check(t, errors.Join(n.Halt(), n.Disk.RemoveAll(n.Config.DataDir+"/metadata")))
	if _, err := node.Start(t.Context(), n.Config); err == nil || !strings.Contains(err.Error(), "metadata is missing; restore it") {
		t.Errorf("got %v", err)
	}
}

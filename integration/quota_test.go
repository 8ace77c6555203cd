package integration

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

const mib = 1 << 20

func usageOf(t *testing.T, n *rig.Node) admin.ShareUsage {
	t.Helper()
	all, err := n.Admin.Usage(t.Context())
	rig.Check(t, err)
	for _, u := range all {
		if u.Name == "data" {
			return u
		}
	}
	t.Fatalf("%v lacks the first share", all)
	return admin.ShareUsage{}
}

// df returns the total and the free bytes, and then the same of files.
func df(t *testing.T, c nfs3.Client) [4]uint32 {
	t.Helper()
	words := ok(t, c.Do(nfs3.ProcFSStat, nfs3.On(c.Root))).Words
	return [4]uint32{words[1], words[3], words[7], words[9]}
}

func TestOneHeadKeepsToAQuotaExactly(t *testing.T) {
	n, c := mounted(t)
	n.SetShare("data", admin.ShareChange{Quota: new(uint64(20 * mib)), QuotaFiles: new(uint64(3))})
	data := rig.Noise(1, 20*mib)
	kept := newFile(t, c, "kept", data[:5*mib])
	rig.Equal(t, "the space", df(t, c), [4]uint32{20 * mib, 15 * mib, 3, 2})
	big := newFile(t, c, "big", data[:15*mib])
	refused(t, nfs3.ErrQuota, c.Write(big, 15*mib, []byte{1}, nfs3.Unstable))
	ok(t, c.Write(kept, 0, data[:mib], nfs3.FileSync)) // Overwriting takes no room.
	holds(t, c, big, data[:15*mib])

	sparse := ok(t, c.CreateUnchecked(c.Root, "sparse", nfs3.Set{Size: new(uint64(1 << 40))})).Handle
	refused(t, nfs3.ErrQuota, c.Write(sparse, 0, []byte{1}, nfs3.Unstable))
	refused(t, nfs3.ErrQuota, c.Create(c.Root, "fourth", 0o644))
	refused(t, nfs3.ErrQuota, c.Mkdir(c.Root, "fourth", 0o755))
	refused(t, nfs3.ErrExist, c.Create(c.Root, "kept", 0o644))
	ok(t, c.CreateUnchecked(c.Root, "kept", nfs3.Set{}))
	ok(t, c.Link(kept, c.Root, "another name"))
	rig.Equal(t, "the space", df(t, c), [4]uint32{20 * mib, 0, 3, 0})

	n.AddUser("alice", 1001)
	d := drive{n.Map("alice", "data"), t}
	d.fails(smb3.DiskFull, smb3.Create{Name: "fourth", Disposition: smb3.OpenOrMake}.Request())
	ok(t, c.Remove(c.Root, "sparse"))
	f := d.open(smb3.Create{Name: "third"})
	d.fails(smb3.DiskFull, f.Write(0, []byte{1}))
	ok(t, c.Remove(c.Root, "big"))
	d.do(f.Write(0, data[:1<<16]))
	d.do(f.Flush())
	const volume, size = 2, 3
	space := d.do(f.Query(volume, size, 0)).Data()
	unit := space.U32(16) * space.U32(20)
	rig.Equal(t, "the space over SMB", [2]uint32{space.U32(0) * unit, space.U32(8) * unit}, [2]uint32{20 * mib, 15*mib - 1<<16})

	n.SetShare("data", admin.ShareChange{Quota: new(uint64), QuotaFiles: new(uint64)})
	newFile(t, c, "big", data)
}

func TestAQuotaHoldsAcrossHeadsAndRanks(t *testing.T) {
	const quota, slice, fileQuota, fileSlice = 40 * mib, 8 * mib, 200, 16
	cluster := threeRanks(t)
	cluster.Any().SetShare("data", admin.ShareChange{Quota: new(uint64(quota)), QuotaFiles: new(uint64(fileQuota))})
	heads, data := mountAll(cluster), rig.Noise(1, mib/2)
	var dirs []nfs3.Handle
	for rank := range id.Rank(3) {
		dirs = append(dirs, dirOn(t, cluster, heads[0], fmt.Sprint(rank), rank))
	}
	var written, made atomic.Uint64
	untilRefused := func(count *atomic.Uint64, step func(i uint64) nfs3.Result) (err error) {
		for i := uint64(0); err == nil && i < fileQuota*2; i++ {
			err = step(i).Err
			if err == nil {
				count.Add(1)
			}
		}
		if errors.Is(err, nfs3.ErrQuota) {
			return nil
		}
		return fmt.Errorf("the quota did not stop it: %w", err)
	}
	rig.Parallel(t, 6, 6, func(w int) error {
		c, dir := heads[w%3], dirs[w%3]
		file := c.Create(dir, fmt.Sprint(w), 0o644).Handle
		err := untilRefused(&written, func(i uint64) nfs3.Result { return c.Write(file, i*mib/2, data, nfs3.Unstable) })
		return errors.Join(err, c.Commit(file).Err)
	})
	rig.Parallel(t, 6, 6, func(w int) error {
		return untilRefused(&made, func(i uint64) nfs3.Result { return heads[w%3].Create(dirs[w%3], fmt.Sprint(w, "-", i), 0o644) })
	})
	used := usageOf(t, cluster.Any())
	rig.Equal(t, "the usage", [2]uint64{used.Bytes, used.Files}, [2]uint64{written.Load() * mib / 2, made.Load() + 9})
	if used.Bytes < quota || used.Bytes > quota+3*slice || used.Files < fileQuota || used.Files > fileQuota+3*fileSlice {
		t.Errorf("the share holds %+v", used)
	}
	cluster.Move("1", 2)
	cluster.Move("0", 1)
	rig.Equal(t, "the usage after two moves", usageOf(t, cluster.Any()), used)
	cluster.Check()
}

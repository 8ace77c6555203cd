package integration

import (
	"math"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestTheCountsOfAHugeShareFitA32BitProgram(t *testing.T) {
	t.Parallel()
	const size = 100 << 40
	n := rig.Start(t, func(c *node.Config) { c.Files = disktest.New(size) })
	c := n.Mount("/data")
	newFile(t, c, "f", nil)
	for _, quota := range []uint64{0, 1 << 40} {
		n.SetShare("data", admin.ShareChange{QuotaFiles: &quota})
		w := ok(t, c.Do(nfs3.ProcFSStat, nfs3.On(c.Root))).Words
		field := func(i int) uint64 { return uint64(w[2*i])<<32 | uint64(w[2*i+1]) }
		rig.Equal(t, "the bytes", field(0), size)
		if total, free := field(3), field(4); total > math.MaxInt32 || free > total || free < 1<<30 || field(5) != free {
			t.Errorf("with a quota of %d there are %d files, of which %d are free and %d available", quota, total, free, field(5))
		}
	}

	var space vfs.Space
	for total, want := range map[uint64]uint64{0: 4 << 10, 8<<40 - 1: 4 << 10, 8 << 40: 8 << 10, size: 64 << 10} {
		space.Total.Bytes = total
		rig.Equal(t, "the block size of nasd mount", space.BlockSize(), want)
	}
}

package integration

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

func TestAnOpenKeepsTheChangeTimeAndTheModeThatItWasGiven(t *testing.T) {
	_, d, _ := mapped(t)
	const when, thaw, writeThrough, synchronous = 132_000_000_000_000_000, -2, 2, 0x20
	f := d.open(smb3.Create{Name: "f"})
	changeTime := func() uint64 { return d.do(f.Query(infoFile, 4, 0)).Data().U64(24) }
	d.do(f.Set(infoFile, 4, 0, smb3.Body{}.Put([]int64{0, 0, 0, when, 0})))
	d.do(f.Set(infoFile, 4, 0, basicInfo(0, dosHidden)))
	d.do(f.Set(infoFile, 20, 0, smb3.Body{}.Put(uint64(7))))
	rig.Equal(t, "the change time", changeTime(), when)
	d.do(f.Set(infoFile, 4, 0, smb3.Body{}.Put([]int64{0, 0, 0, thaw, dosHidden})))
	rig.Equal(t, "the change time moves again", changeTime() > when, true)

	d.do(f.Set(infoFile, 16, 0, smb3.Body{}.Put(uint32(writeThrough))))
	d.fails(smb3.InvalidParameter, f.Set(infoFile, 16, 0, smb3.Body{}.Put(uint32(smb3.DeleteOnClose))))
	d.fails(smb3.InvalidParameter, f.Set(infoFile, 16, 0, smb3.Body{}.Put(uint32(synchronous))))
	rig.Equal(t, "the mode", d.do(f.Query(infoFile, 16, 0)).Data().U32(0), writeThrough)
	d.fails(smb3.InvalidParameter, f.Set(infoFile, 14, 0, smb3.Body{}.Put(int64(-1))))
}

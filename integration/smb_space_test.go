package integration

import (
	"fmt"
	"math"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const clusterSize, fsctlTrim = 4096, 0x98208

// trimming is FILE_LEVEL_TRIM, of pairs of an offset and a length.
func trimming(ranges ...uint64) smb3.Body {
	return smb3.Body{}.Put(uint32(0), uint32(len(ranges)/2), ranges)
}

func TestTrimFreesWholeClustersAndKeepsTheRest(t *testing.T) {
	_, d, c := mapped(t)
	data := rig.Noise(1, 8*clusterSize)
	d.put("f", string(data))
	f := d.open(smb3.Create{Name: "f"})
	const trimEnabled = 8
	rig.Equal(t, "the volume's flag", d.do(f.Query(infoVolume, 11, 0)).Data().U32(16)&trimEnabled, trimEnabled)
	ranges := trimming(1, 3*clusterSize, 4*clusterSize+1, clusterSize, 7*clusterSize, math.MaxInt64+clusterSize)
	rig.Equal(t, "the ranges with a whole cluster", d.do(f.Ioctl(fsctlTrim, ranges)).Output().U32(0), 2)
	rig.Equal(t, "the output that nobody asked for", len(d.do(f.IoctlWithin(fsctlTrim, trimming(1<<40, clusterSize), 0)).Output()), 0)
	clear(data[clusterSize : 3*clusterSize])
	clear(data[7*clusterSize:])
	file := at(t, c, "f")
	holds(t, c, file.Handle, data)
	rig.Equal(t, "the space in use", file.Used, 5*clusterSize)
}

func TestTrimHonoursLocksAndRightsAndRefusesNonsense(t *testing.T) {
	_, d, c := mapped(t)
	data := rig.Noise(1, 2*clusterSize)
	d.put("f", string(data))
	f := d.open(smb3.Create{Name: "f"})
	reader := d.open(smb3.Create{Name: "f", Access: smb3.Read | smb3.Append})
	first := trimming(0, clusterSize)
	d.fails(smb3.AccessDenied, reader.Ioctl(fsctlTrim, first))
	d.fails(smb3.InvalidParameter, d.open(smb3.Create{Name: "d", Options: smb3.Directory}).Ioctl(fsctlTrim, first))
	d.fails(smb3.InvalidParameter, f.IoctlWithin(fsctlTrim, first, 3))
	keyed := append(smb3.Body{1}, first[1:]...)
	for _, input := range []smb3.Body{nil, trimming(), first[:len(first)-1], keyed, smb3.Body{}.Put(uint32(0), uint32(1<<28), [16]byte{})} {
		d.fails(smb3.InvalidParameter, f.Ioctl(fsctlTrim, input))
	}
	const integerOverflow = 0xc0000095
	d.fails(integerOverflow, f.Ioctl(fsctlTrim, trimming(0, clusterSize, clusterSize, math.MaxUint64)))
	d.fails(integerOverflow, f.Ioctl(fsctlTrim, trimming(math.MaxUint64, 0)))
	d.do(reader.Lock(100, 1, smb3.Exclusive|smb3.AtOnce))
	d.fails(smb3.LockConflict, f.Ioctl(fsctlTrim, first))
	d.fails(smb3.LockConflict, f.Ioctl(fsctlTrim, trimming(0, math.MaxUint64)))
	holds(t, c, at(t, c, "f").Handle, data)
	d.do(f.Ioctl(fsctlTrim, trimming(clusterSize, clusterSize)))
}

func TestAnAllocationSizeRoundsUpBeforeItTruncates(t *testing.T) {
	_, d, _ := mapped(t)
	data := string(rig.Noise(1, 10000))
	for _, name := range []string{"f", "f:s"} {
		d.put(name, data)
		f := d.open(smb3.Create{Name: name})
		for _, step := range []struct{ asked, allocation, size uint64 }{
			{20000, 20480, 10000}, {9000, 12288, 10000}, {8192, 8192, 8192}, {1, 4096, 4096}, {0, 0, 0},
		} {
			d.do(f.Set(infoFile, 19, 0, smb3.Body{}.Put(step.asked)))
			standard := d.do(f.Query(infoFile, 5, 0)).Data()
			rig.Equal(t, fmt.Sprint("the sizes after ", step.asked), [2]uint64{standard.U64(0), standard.U64(8)}, [2]uint64{step.allocation, step.size})
			if step.size > 0 {
				rig.Equal(t, "the data is kept", d.get(name) == data[:step.size], true)
			}
		}
	}
}

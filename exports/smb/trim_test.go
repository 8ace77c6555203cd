package smb

import (
	"testing"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

func FuzzATrimNeverReachesOutsideItsRanges(f *testing.F) {
	var seed packet.Writer
	seed.U32(0, 2)
	seed.U64(1, 3*clusterSize, 1<<63, 1<<63-1)
	f.Add(seed.Bytes)
	f.Fuzz(func(t *testing.T, input []byte) {
		holes, _ := parseTrim(&packet.Reader{Message: input})
		asked := packet.Reader{Message: input, At: 8}
		for _, hole := range holes {
			for inside := false; !inside; {
				offset := asked.U64()
				length := asked.U64()
				if asked.Bad || hole.Offset%clusterSize != 0 || hole.Length%clusterSize != 0 {
					t.Fatalf("%+v is not whole clusters of a range", hole)
				}
				inside = offset <= hole.Offset && hole.Offset < hole.End() && hole.End() <= offset+length
			}
		}
	})
}

package vfs

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/metadata"
)

func TestABatchKeepsTheLastWriteOfEachByteWithinACommandsLimits(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		want := make([]byte, 100<<(seed%10))
		var b batch
		for i := 0; b.fits(40); i++ {
			data := bytes.Repeat([]byte{byte(1 + i%255)}, 1+random.IntN(40))
			offset := random.IntN(len(want) - len(data))
			copy(want[offset:], data)
			b.add(uint64(offset), payload{data: data})
		}
		parts, pieces := b.layout()
		got, data := make([]byte, len(want)), bytes.Join(parts, nil)
		for i, piece := range pieces {
			data = data[copy(got[piece.Offset:piece.End()], data):]
			if i > 0 && piece.Offset <= pieces[i-1].End() {
				t.Fatalf("seed %d: pieces %d and %d touch", seed, i-1, i)
			}
		}
		if !bytes.Equal(got, want) || len(data) > 0 || len(pieces) > metadata.MaxPieces {
			t.Fatalf("seed %d: the batch's %d pieces differ from its writes", seed, len(pieces))
		}
	}
}

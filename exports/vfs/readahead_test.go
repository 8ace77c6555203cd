package vfs

import (
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/metadata"
)

func TestAReaderThatIsRoughlySequentialIsReadAheadOfOnce(t *testing.T) {
	const size = 128 << 10
	var s streams
	var fetched uint64
	for i := range uint64(1000) {
		read := metadata.Range{Offset: (i ^ 3) * size, Length: size} // each four arrive backwards
		if i > 16 && read.End() > fetched {
			t.Fatalf("read %d was not read ahead of", i)
		}
		if ahead := s.advance(7, read); ahead.Length > 0 {
			if ahead.Offset < fetched || ahead.End() > read.End()+maxWindow+4*size {
				t.Fatalf("after %+v, with %d fetched, it reads %+v", read, fetched, ahead)
			}
			fetched = ahead.End()
		}
	}
}

func TestRandomReadsAreNotReadAheadOf(t *testing.T) {
	var s streams
	random := rand.New(rand.NewPCG(1, 1))
	for range 10_000 {
		if ahead := s.advance(7, metadata.Range{Offset: random.Uint64N(1 << 30), Length: 4096}); ahead.Length > 0 {
			t.Fatalf("it reads %+v", ahead)
		}
	}
}

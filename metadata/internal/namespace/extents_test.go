package namespace

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func TestAnObjectIsGarbageExactlyWhenNoByteOfItIsLeft(t *testing.T) {
	type source struct{ serial, at uint64 }
	h, random := newHarness(t), rand.New(rand.NewPCG(1, 2))
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	var model []source // for each byte of the file; serial 0 is a hole
	alive := map[uint64]bool{}
	for range 1500 {
		if random.IntN(10) == 0 {
			size := random.IntN(300)
			h.ok(root, &metadata.SetAttr{Inode: file, Update: resize(uint64(size))})
			model = append(model, make([]source, 300)...)[:size:size]
		} else {
			first := metadata.Range{Offset: random.Uint64N(200), Length: 1 + random.Uint64N(40)}
			op := h.writeOp(file, first, metadata.Range{Offset: first.End() + random.Uint64N(30), Length: 1 + random.Uint64N(40)})
			h.ok(root, op)
			model = append(model, make([]source, max(int(op.Pieces[1].End())-len(model), 0))...)
			at := uint64(0)
			for _, piece := range op.Pieces {
				for offset := piece.Offset; offset < piece.End(); offset, at = offset+1, at+1 {
					model[offset] = source{h.serial, at}
				}
			}
			alive[h.serial] = true
		}

		reply := h.ok(root, &metadata.Map{Inode: file, Range: metadata.Range{Length: 1 << 62}})
		got, used := make([]source, reply.Node.After.Size), uint64(0)
		for _, e := range reply.Extents {
			for i := range e.Length {
				got[e.Offset+i] = source{e.Object.Serial, e.At + i}
			}
			used += e.Length
		}
		if !slices.Equal(got, model) || used != reply.Node.After.Used {
			t.Fatalf("the map is %+v with %d used; want %v", reply.Extents, reply.Node.After.Used, model)
		}
		for _, object := range h.collect() {
			if !alive[object.Serial] {
				t.Fatalf("object %d was released twice", object.Serial)
			}
			alive[object.Serial] = false
		}
		for serial, held := range alive {
			if held != slices.ContainsFunc(model, func(s source) bool { return s.serial == serial }) {
				t.Fatalf("object %d: held is %v", serial, held)
			}
			if !held {
				delete(alive, serial)
			}
		}
	}
}

// fragmented returns a file with many times more extents than one command may trim.
func fragmented(h *harness) (file id.Inode, objects int) {
	file = h.make(root, h.top, "f", metadata.Regular, 0o644)
	const writes = 4
	for w := range uint64(writes) {
		var pieces []metadata.Range
		for i := range uint64(metadata.MaxPieces) {
			pieces = append(pieces, metadata.Range{Offset: 2 * (w*metadata.MaxPieces + i), Length: 1})
		}
		h.ok(root, h.writeOp(file, pieces...))
	}
	return file, writes
}

func TestALargeTruncationIsAtomicAndOldBytesNeverReturn(t *testing.T) {
	h := newHarness(t)
	file, _ := fragmented(h)
	h.ok(root, &metadata.SetAttr{Inode: file, Update: resize(1)})
	if h.attr(file).Size != 1 || h.Ledger().Trimming != 1 {
		t.Fatal("the truncation should show at once, and leave work on the trim list")
	}
	h.want(metadata.ErrAgain, root, &metadata.SetAttr{Inode: file, Update: resize(1 << 20)})
	grow := &metadata.Request{From: h.head, Op: h.writeOp(file, metadata.Range{Offset: 1 << 20, Length: 1})}
	for tries := 0; h.send(grow).Errno != 0; tries++ {
		if tries > 10 {
			t.Fatal("retrying does not finish the trim")
		}
	}
	if extents := h.ok(root, &metadata.Map{Inode: file, Range: metadata.Range{Length: 2 << 20}}).Extents; len(extents) != 2 {
		t.Errorf("%d extents are visible, want 2", len(extents))
	}
}

func TestARemovedFileLeavesNothingBehind(t *testing.T) {
	h := newHarness(t)
	before := h.countKeys(inodeTable)
	file, objects := fragmented(h)
	h.ok(root, &metadata.Write{Inode: file, Pieces: []metadata.Range{{Length: 2}}, Inline: []byte("hi")})
	h.ok(root, &metadata.Remove{Dir: h.top, Name: "f"})
	h.want(metadata.ErrStale, root, &metadata.GetAttr{Inode: file})
	if got := len(h.collect()); got != objects {
		t.Errorf("%d objects were released, want %d", got, objects)
	}
	if left := h.countKeys(inodeTable) - before + h.countKeys(trimTable) + h.countKeys(garbageTable); left != 0 || h.Ledger().Inodes != 1 {
		t.Errorf("%d keys and %d inodes are left", left, h.Ledger().Inodes)
	}
}

func TestAMalformedWriteIsRefused(t *testing.T) {
	h := newHarness(t)
	file := h.make(root, h.top, "f", metadata.Regular, 0o644)
	for _, op := range []*metadata.Write{
		h.writeOp(file),
		h.writeOp(file, metadata.Range{Offset: 5, Length: 5}, metadata.Range{Offset: 9, Length: 5}),
		h.writeOp(file, metadata.Range{Offset: 1 << 62, Length: 1 << 62}),
		{Inode: file, Pieces: []metadata.Range{{Length: 3}}, Inline: []byte("hi")},
		{Inode: file, Pieces: []metadata.Range{{Offset: metadata.MaxInline, Length: 2}}, Inline: []byte("hi")},
		{Inode: file, Pieces: []metadata.Range{{Length: 3}}, Object: id.Object{Inode: h.top}},
	} {
		h.want(metadata.ErrInvalid, root, op)
	}
}

package buffer

import "testing"

func TestBuffersFitTheirRequestClosely(t *testing.T) {
	for _, size := range []int{0, 1, 1536, 1537, 4096, 1 << 20, 1<<20 + slack, 1<<20 + slack + 1, 4<<20 + slack, 5 << 20} {
		b := Get(size)
		if len(b.Bytes) != size || cap(b.Bytes) != Footprint(size) || cap(b.Bytes) > 2*size+2*slack {
			t.Errorf("Get(%d) has length %d and capacity %d", size, len(b.Bytes), cap(b.Bytes))
		}
		b.Release()
	}
}

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
)

func TestTheVerifierChangesWithEveryRestartAndNotBetween(t *testing.T) {
	n, c := mounted(t)
	file, seen := newFile(t, c, "f", nil), map[uint64]bool{}
	for range 3 {
		verifier := ok(t, c.Write(file, 0, []byte("x"), nfs3.Unstable)).Verifier
		rig.Equal(t, "the verifier of COMMIT", ok(t, c.Commit(file)).Verifier, verifier)
		seen[verifier] = true
		n = n.Restart(n.Disk.PowerCut(0, 0))
		c = n.Mount("/data")
	}
	rig.Equal(t, "the number of verifiers", len(seen), 3)
}

func TestHolesTakeNoSpaceAndReadAsZeros(t *testing.T) {
	_, c := mounted(t)
	file := newFile(t, c, "f", []byte("head"))
	const last = 1<<63 - 1
	ok(t, c.Write(file, last-4, []byte("tail"), nfs3.Unstable))
	end := ok(t, c.Read(file, last-6, 100))
	rig.Equal(t, "the end", fmt.Sprintf("%q %v %d", end.Data, end.EOF, end.Used), `"\x00\x00tail" true 8`)
	rig.Equal(t, "the start", string(ok(t, c.Read(file, 2, 4)).Data), "ad\x00\x00")
	rig.Equal(t, "eof far past the end", ok(t, c.Read(file, 1<<64-1, 100)).EOF, true)
	refused(t, nfs3.ErrFBig, c.Write(file, last, []byte("x"), nfs3.Unstable))
	refused(t, nfs3.ErrFBig, c.Write(file, 1<<64-1, []byte("xx"), nfs3.Unstable))
}

func TestSmallFilesMakeNoObjects(t *testing.T) {
	n, c := mounted(t)
	data := rig.Noise(1, 4096)
	holds(t, c, newFile(t, c, "f", data), data)
	rig.Equal(t, "the bytes in objects", n.Status().Capacity.Stored, 0)
}

func TestAFileOfThousandsOfExtentsReadsBack(t *testing.T) {
	_, c := mounted(t)
	file, want := newFile(t, c, "f", nil), make([]byte, 3000*10-5)
	rig.Parallel(t, 8, 3000, func(i int) error {
		copy(want[i*10:], rig.Noise(uint64(i), 5))
		return c.Write(file, uint64(i*10), want[i*10:][:5], nfs3.Unstable).Err
	})
	holds(t, c, file, want)
}

func TestBufferedWritesAreFlushedWithoutACommit(t *testing.T) {
	n, c := mounted(t)
	data, file := rig.Noise(1, 50_000), newFile(t, c, "f", nil)
	ok(t, c.Write(file, 0, data, nfs3.Unstable))
	await(t, "the data is stored", func() bool { return n.Status().Capacity.Stored > 0 })
}

func TestWritersWaitWhenTheBufferIsFull(t *testing.T) {
	n, c := mounted(t)
	release := make(chan struct{})
	var accepted, early atomic.Int64
	n.Disk.OnSync(".seg", func(string) error {
		<-release
		return nil
	})
	// Each write is to a file of its own, so none fills an object and is flushed for that reason.
	const files = 48
	room := int64(n.Config.WriteBuffer>>20 - 1)
	data, handles := rig.Noise(1, 1<<20), make([]nfs3.Handle, files)
	go func() {
		await(t, "the buffer is full", func() bool { return accepted.Load() >= room })
		for range 50 { // Give the others every chance to get in.
			c.GetAttr(c.Root)
		}
		early.Store(accepted.Load())
		close(release)
	}()
	rig.Parallel(t, 8, files, func(i int) error {
		defer accepted.Add(1)
		handles[i] = c.Create(c.Root, fmt.Sprint(i), 0o644).Handle
		return c.Write(handles[i], 0, data, nfs3.Unstable).Err
	})
	rig.Equal(t, "the MiB accepted while the disk hung", early.Load(), room)
	holds(t, c, handles[files-1], data)
}

func TestOneFileCannotTakeTheWholeBuffer(t *testing.T) {
	n := rig.Start(t, func(c *node.Config) { c.WriteBuffer = 64 << 20 })
	c, release := n.Mount("/data"), make(chan struct{})
	n.Disk.OnSync(".seg", func(string) error {
		<-release
		return nil
	})
	const room = 8*4 + 1 // full batches, and the write that opens another
	data, large, small := rig.Noise(1, 70<<20), newFile(t, c, "large", nil), newFile(t, c, "small", nil)
	var accepted, early atomic.Int64
	go func() {
		await(t, "the file has its share", func() bool { return accepted.Load() >= room })
		for range 20 {
			c.Write(small, 0, data[:1<<20], nfs3.Unstable)
		}
		early.Store(accepted.Load())
		close(release)
	}()
	for i := range len(data) >> 20 {
		ok(t, c.Write(large, uint64(i<<20), data[i<<20:][:1<<20], nfs3.Unstable))
		accepted.Add(1)
	}
	rig.Equal(t, "the MiB accepted while the disk hung", early.Load(), room)
	holds(t, c, large, data)
}

func TestAReadDuringOverwritesSeesOneWholeWrite(t *testing.T) {
	_, c := mounted(t)
	const size = 100_000
	file := newFile(t, c, "f", make([]byte, size))
	rig.Parallel(t, 6, 1500, func(i int) error {
		if i%3 == 0 {
			return c.Write(file, 0, bytes.Repeat([]byte{byte(i)}, size), nfs3.Stability(i%2*2)).Err
		}
		r := c.Read(file, 0, size)
		if r.Err == nil && bytes.Count(r.Data, r.Data[:1]) != size {
			return errors.New("the read is a mixture")
		}
		return r.Err
	})
}

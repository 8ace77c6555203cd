//go:build faults

package faults

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// value names the bytes of one write. Zero is what a block starts with.
type value uint64

func (v value) bytes(size int) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(v)), rig.Noise(uint64(v), size-8)...)
}

type (
	// wrote is allowed to leave no trace unless it was acknowledged as stable.
	wrote struct {
		write  value
		stable bool
		how    string
	}
	read struct {
		read value
		how  string
	}
)

func (op wrote) apply(value) (bool, value)  { return true, op.write }
func (op read) apply(v value) (bool, value) { return v == op.read, v }

// block is a range of a file that is always written and read whole.
type block struct {
	file    place
	offset  uint64
	size    int
	history history[value]
}

// blocks are overwritten through all heads at once. They are inline, within a piece, and across pieces.
type blocks struct {
	home   place
	values atomic.Uint64

	mu  sync.Mutex // only a relay adds blocks
	all []*block
}

func newBlocks(c *client, home place) workload {
	w := &blocks{home: home}
	for _, size := range []int{1000, 8 << 10, 48 << 10} {
		file := c.create(home, fmt.Sprint(size))
		for i := range 3 {
			b := &block{file: file, offset: uint64(i * size), size: size}
			c.must("write a block", func(n nfs3.Client) nfs3.Result {
				return n.Write(file.handle, b.offset, value(0).bytes(size), nfs3.FileSync)
			})
			w.all = append(w.all, b)
		}
	}
	return w
}

func (w *blocks) movable() []place { return []place{w.home} }

func (w *blocks) worker(c *client) func() {
	return func() {
		switch b, head, kind := pick(c.Rand, w.all...), c.anyHead(), c.IntN(12); {
		case kind < 5:
			b.read(c, head)
		case kind < 7:
			b.readOverSMB(c, head)
		case kind == 7:
			b.writeOverSMB(c, head, value(w.values.Add(1)))
		default:
			b.write(c, head, value(w.values.Add(1)), pick(c.Rand, nfs3.FileSync, nfs3.Unstable), kind%2 == 0)
		}
	}
}

// relay leaves a write in one head's buffer, overwrites it through another, and then leaves the
// file alone. So if a fence ever lets the first write through, nothing covers that up.
type relay struct{ blocks }

func newRelay(_ *client, home place) workload { return &relay{blocks{home: home}} }

func (w *relay) worker(c *client) func() {
	return func() {
		second := value(w.values.Add(2))
		b := &block{file: c.create(w.home, fmt.Sprint(second)), size: pick(c.Rand, 1000, 8<<10)}
		b.write(c, pick(c.Rand, c.machines...), second-1, nfs3.Unstable, false)
		time.Sleep(time.Duration(c.IntN(900)) * time.Millisecond)
		for !b.write(c, c.anyHead(), second, nfs3.FileSync, false) && c.ctx.Err() == nil {
			second = value(w.values.Add(2))
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.all = append(w.all, b)
	}
}

// write holds even an unstable write to its place in the order: it may be lost, but may not turn up later.
func (b *block) write(c *client, head *machine, v value, how nfs3.Stability, commits bool) (stable bool) {
	called := now()
	r := c.try(head, 0, func(n nfs3.Client) nfs3.Result { return n.Write(b.file.handle, b.offset, v.bytes(b.size), how) })
	returned, op := now(), wrote{v, r.Err == nil && r.Stability == nfs3.FileSync, fmt.Sprintf("NFS %d at %d", how, head.id)}
	if r.Err != nil {
		c.excuse("write a block", r.Err)
		returned = never
	} else if commits && !op.stable {
		commit := c.try(head, 0, func(n nfs3.Client) nfs3.Result { return n.Commit(b.file.handle) })
		op.stable = commit.Err == nil && commit.Verifier == r.Verifier
		if commit.Err != nil {
			c.excuse("commit a block", commit.Err)
		}
	}
	b.history.add(called, returned, op)
	return op.stable
}

func (b *block) writeOverSMB(c *client, head *machine, v value) {
	called, returned := now(), never
	err := c.with(head, b.file.path, smb3.Write, func(f smb3.File) error {
		_, err := c.call(head, f.Write(b.offset, v.bytes(b.size)))
		if err == nil {
			returned = now()
		}
		return err
	})
	if err != nil {
		c.excuse("write a block over SMB", err)
	}
	b.history.add(called, returned, wrote{v, err == nil, fmt.Sprint("SMB at ", head.id)})
}

func (b *block) read(c *client, head *machine) bool {
	called := now()
	r := c.try(head, 0, func(n nfs3.Client) nfs3.Result { return n.Read(b.file.handle, b.offset, b.size) })
	b.saw(c, called, r.Data, r.Err, fmt.Sprint("NFS at ", head.id))
	return r.Err == nil
}

func (b *block) readOverSMB(c *client, head *machine) {
	var data []byte
	called := now()
	err := c.with(head, b.file.path, smb3.Read, func(f smb3.File) error {
		r, err := c.call(head, f.Read(b.offset, uint32(b.size)))
		if err == nil {
			data = r.Data()
		}
		return err
	})
	b.saw(c, called, data, err, fmt.Sprint("SMB at ", head.id))
}

func (b *block) saw(c *client, called instant, data []byte, err error, how string) {
	if err != nil {
		c.excuseRead("read "+b.file.path+" over "+how, err)
		return
	}
	v := value(binary.BigEndian.Uint64(append(slices.Clip(data), make([]byte, 8)...)))
	if !bytes.Equal(data, v.bytes(b.size)) {
		c.fail("%s at %d, read over %s, has %d bytes that nobody wrote", b.file.path, b.offset, how, len(data))
	}
	b.history.add(called, now(), read{v, how})
}

func (w *blocks) verify(c *client) {
	for _, b := range w.all {
		for _, head := range c.machines {
			c.await("a block can be read", func() bool { return b.read(c, head) })
		}
		// Each value is written once, so a write that nobody saw may as well have been lost, if it was allowed to be.
		seen := map[value]bool{}
		for _, e := range b.history.events {
			if op, is := e.operation.(read); is {
				seen[op.read] = true
			}
		}
		b.history.events = slices.DeleteFunc(b.history.events, func(e event[value]) bool {
			op, is := e.operation.(wrote)
			return is && !op.stable && !seen[op.write]
		})
		b.history.check(c.cluster, "reads and writes", fmt.Sprint(b.file.path, "-", b.offset))
	}
}

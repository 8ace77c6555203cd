package model

import (
	"bytes"
	"fmt"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

func (n *node) resize(size int) {
	n.data = append(n.data, make([]byte, max(size-len(n.data), 0))...)[:size]
}

func (m *Checker) write(c nfs3.Client) error {
	n := m.pick(nfs3.Regular)
	offset := m.size()
	data := make([]byte, 1+m.size()/4)
	salt := m.random.Int()
	for i := range data {
		data[i] = byte((i + salt) % 251)
	}
	r := c.Write(n.handle, uint64(offset), data, nfs3.Stability(m.random.IntN(5)/2))
	if happened, err := m.expect("write", r, n.asFile()); !happened {
		return err
	}
	n.resize(max(len(n.data), offset+len(data)))
	copy(n.data[offset:], data)
	return n.agrees(r.Attr)
}

func (m *Checker) read(c nfs3.Client) error {
	n := m.pick(nfs3.Regular)
	offset, count := m.size(), m.size()
	r := c.Read(n.handle, uint64(offset), count)
	if happened, err := m.expect("read", r, n.asFile()); !happened {
		return err
	}
	want := n.data[min(offset, len(n.data)):min(offset+count, len(n.data))]
	if !bytes.Equal(r.Data, want) || r.EOF != (offset+count >= len(n.data)) {
		return fmt.Errorf("read of %d at %d in %d: got %d bytes and eof %v, or wrong ones", count, offset, len(n.data), len(r.Data), r.EOF)
	}
	return n.agrees(r.Attr)
}

func (m *Checker) setAttr(c nfs3.Client) error {
	n := m.pick(nfs3.Regular)
	size := m.size()
	mode := m.random.Uint32N(0o1000)
	r := c.SetAttr(n.handle, nfs3.Set{Size: new(uint64(size)), Mode: &mode})
	if happened, err := m.expect("truncate", r, n.asFile()); !happened {
		return err
	}
	n.resize(size)
	n.mode = mode
	return n.agrees(r.Attr)
}

func (m *Checker) commit(c nfs3.Client) error {
	n := m.pick(nfs3.Regular)
	r := c.Commit(n.handle)
	if happened, err := m.expect("commit", r, n.asLive()); !happened {
		return err
	}
	return n.agrees(r.Attr)
}

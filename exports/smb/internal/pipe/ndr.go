package pipe

import (
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

// decoder reads the transfer syntax NDR (C706, chapter 14).
type decoder struct{ packet.Reader }

func (d *decoder) word() uint32 {
	d.Align(4)
	return d.U32()
}

// count reads the length of an array.
func (d *decoder) count(limit uint32) uint32 {
	n := d.word()
	d.Bad = d.Bad || n > limit
	if d.Bad {
		return 0
	}
	return n
}

func (d *decoder) text() string {
	d.word()
	d.word()
	return strings.TrimRight(packet.Narrow(d.Bytes(2*int(d.count(maxCall)))), "\x00")
}

func (d *decoder) skipOptionalText() {
	if d.word() != 0 {
		d.text()
	}
}

func (d *decoder) sid() acl.SID {
	const header = 8
	sid, _ := acl.CutSID(d.Bytes(header + 4*int(d.count(15))))
	return sid
}

// encoder writes it. What pointers point at follows the structure that holds them.
type encoder struct {
	packet.Writer
	referents uint32
	deferred  []func()
}

func (e *encoder) words(values ...uint32) {
	e.Align(4)
	e.U32(values...)
}

// pointer writes a pointer, and leaves its target to the next flush.
func (e *encoder) pointer(target func()) {
	e.referents++
	e.words(0x20000 + 4*e.referents)
	e.deferred = append(e.deferred, target)
}

func (e *encoder) flush() {
	targets := e.deferred
	for _, target := range targets {
		e.deferred = nil
		target()
		e.flush()
	}
	e.deferred = nil
}

// result ends a parameter list with its status.
func (e *encoder) result(values ...uint32) {
	e.flush()
	e.words(values...)
}

// array writes a count and a pointer to that many elements.
func (e *encoder) array(count int, element func(int)) {
	e.words(uint32(count))
	e.pointer(func() {
		e.words(uint32(count))
		for i := range count {
			element(i)
		}
	})
}

func (e *encoder) characters(wide []byte) {
	e.pointer(func() {
		e.words(uint32(len(wide)/2), 0, uint32(len(wide)/2))
		e.Raw(wide)
	})
}

func (e *encoder) text(s string) { e.characters(packet.Wide(s + "\x00")) }

// countedText writes an RPC_UNICODE_STRING.
func (e *encoder) countedText(s string) {
	wide := packet.Wide(s)
	e.words(uint32(len(wide)) * 0x10001)
	e.characters(wide)
}

func (e *encoder) sid(sid acl.SID) {
	e.pointer(func() {
		e.words(uint32(sid[1]))
		e.Raw([]byte(sid))
	})
}

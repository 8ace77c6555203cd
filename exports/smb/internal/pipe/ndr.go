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

// countedTexts reads an array of RPC_UNICODE_STRING.
func (d *decoder) countedTexts(count uint32) []string {
	present := make([]bool, count)
	for i := range present {
		d.word() // its length and its room
		present[i] = d.word() != 0
	}
	texts := make([]string, count)
	for i := range texts {
		if present[i] {
			texts[i] = d.text()
		}
	}
	return texts
}

func (d *decoder) countedText() string { return d.countedTexts(1)[0] }

// varyingCount reads a count, and the header of the varying array that has that many elements.
func (d *decoder) varyingCount() uint32 {
	d.word()
	d.word() // its room
	d.word() // its offset
	return d.count(maxLookups)
}

// sids reads a count and a pointer to that many pointers to SIDs.
func (d *decoder) sids() []acl.SID {
	const maxSIDs = 20480
	d.word()
	if d.word() == 0 {
		return nil
	}
	present := make([]bool, d.count(maxSIDs))
	for i := range present {
		present[i] = d.word() != 0
	}
	sids := make([]acl.SID, len(present))
	for i := range sids {
		if present[i] {
			sids[i] = d.sid()
		}
	}
	return sids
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

// information ends a call that returns a pointer to a union. Without an arm for the class, it fails.
func (e *encoder) information(class uint16, arm func(), failure uint32) {
	if arm == nil {
		e.result(0, failure)
		return
	}
	e.pointer(func() {
		e.U16(class)
		arm()
	})
	e.result(0)
}

// times writes each as an OLD_LARGE_INTEGER, which is aligned as a word is.
func (e *encoder) times(values ...uint64) {
	e.Align(4)
	e.U64(values...)
}

// array writes a count and a pointer to that many elements.
func (e *encoder) array(count int, element func(int)) {
	e.words(uint32(count))
	e.elements(count, element)
}

// elements writes the pointer alone.
func (e *encoder) elements(count int, element func(int)) {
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

func (e *encoder) countedTexts(texts ...string) {
	for _, s := range texts {
		e.countedText(s)
	}
}

func (e *encoder) emptyTexts(count int) { e.countedTexts(make([]string, count)...) }

// countedASCII writes an RPC_STRING.
func (e *encoder) countedASCII(s string) {
	e.words(uint32(len(s)) * 0x10001)
	e.pointer(func() {
		e.words(uint32(len(s)), 0, uint32(len(s)))
		e.Raw([]byte(s))
	})
}

func (e *encoder) sid(sid acl.SID) {
	e.pointer(func() {
		e.words(uint32(sid[1]))
		e.Raw([]byte(sid))
	})
}

// Package wire encodes stored records and messages between nodes in the
// protobuf wire format, straight from the types that the code works with.
//
// A type lists its fields once, in rising order of number, and that list both
// encodes and decodes it. Zero values are left out, so a field can be added
// without rewriting old records.
//
// Unlike generated protobuf code, decoding refuses a field that it does not know:
// a replica that skipped part of a command would diverge from the others. The one
// exception is a field that its number marks as safe to skip, in a message between
// nodes. Logs and stored records have no exception.
//
// Locking: there is no shared state.
package wire

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

var (
	// ErrMalformed reports bytes that no release wrote.
	ErrMalformed = errors.New("malformed record")
	// ErrNewer reports a record that only a later release can read.
	ErrNewer = errors.New("written by a newer release of nasd; upgrade this node")
)

// Message is a type that lists its fields.
type Message interface{ Fields(*Codec) }

// Number identifies a field within its message for ever.
type Number = protowire.Number

// FirstSkippable starts the numbers of the fields that a receiver may ignore and still act rightly,
// such as hints. A release may add one to a message without a new format, once the cluster has Format2.
const FirstSkippable Number = 1024

// Codec is one pass over a message, in either direction.
type Codec struct {
	buf      []byte // the output so far, or the input that is left
	decoding bool
	tolerant bool // of unknown fields that are skippable
	err      error
}

// Append appends the encoding of m to b.
func Append(b []byte, m Message) []byte {
	c := Codec{buf: b}
	m.Fields(&c)
	return c.buf
}

// Decode fills in m, which must be zero. Its byte slices will alias b.
func Decode(b []byte, m Message) error {
	c := Codec{decoding: true}
	c.decode(b, m)
	return c.err
}

// DecodeReceived is Decode for a message from another node, whose release may have added skippable fields.
func DecodeReceived(b []byte, m Message) error {
	c := Codec{decoding: true, tolerant: true}
	c.decode(b, m)
	return c.err
}

// Decoding tells a message with variants that it must create the one named.
func (c *Codec) Decoding() bool { return c.decoding }

// Fail stops decoding with err, unless it has already failed.
func (c *Codec) Fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *Codec) decode(body []byte, m Message) {
	rest := c.buf
	c.buf = body
	m.Fields(c)
	c.skipBelow(protowire.MaxValidNumber + 1)
	if c.err == nil && len(c.buf) > 0 {
		c.err = ErrMalformed
		if number, _, n := protowire.ConsumeField(c.buf); n > 0 {
			c.err = fmt.Errorf("field %d of %T: %w", number, m, ErrNewer)
		}
	}
	c.buf = rest
}

// skipBelow passes over the skippable fields that come before a number, if the codec tolerates them.
func (c *Codec) skipBelow(limit Number) {
	for c.tolerant && c.err == nil && len(c.buf) > 0 {
		number, _, n := protowire.ConsumeField(c.buf)
		if n < 0 || number < FirstSkippable || number >= limit {
			return
		}
		c.buf = c.buf[n:]
	}
}

// take consumes the next tag if it is the given one.
func (c *Codec) take(number Number, kind protowire.Type) bool {
	if number > FirstSkippable {
		c.skipBelow(number)
	}
	if c.err != nil || len(c.buf) == 0 {
		return false
	}
	tag, n := protowire.ConsumeVarint(c.buf)
	if n < 0 || tag != protowire.EncodeTag(number, kind) {
		return false
	}
	c.buf = c.buf[n:]
	return true
}

func (c *Codec) takeVarint(number Number) (uint64, bool) {
	if !c.take(number, protowire.VarintType) {
		return 0, false
	}
	v, n := protowire.ConsumeVarint(c.buf)
	return v, c.advance(n)
}

func (c *Codec) takeBytes(number Number) ([]byte, bool) {
	if !c.take(number, protowire.BytesType) {
		return nil, false
	}
	v, n := protowire.ConsumeBytes(c.buf)
	return slices.Clip(v), c.advance(n)
}

func (c *Codec) advance(n int) bool {
	if n < 0 {
		c.Fail(ErrMalformed)
		return false
	}
	c.buf = c.buf[n:]
	return true
}

func (c *Codec) putVarint(number Number, v uint64) {
	c.buf = protowire.AppendVarint(protowire.AppendTag(c.buf, number, protowire.VarintType), v)
}

// putMessage encodes m in place and returns its length. Most messages need
// one byte for their length; a longer one is moved up to make room.
func (c *Codec) putMessage(number Number, m Message) int {
	c.buf = append(protowire.AppendTag(c.buf, number, protowire.BytesType), 0)
	start := len(c.buf)
	m.Fields(c)
	size := len(c.buf) - start
	if extra := protowire.SizeVarint(uint64(size)) - 1; extra > 0 {
		c.buf = append(c.buf, make([]byte, extra)...)
		copy(c.buf[start+extra:], c.buf[start:start+size])
	}
	protowire.AppendVarint(c.buf[:start-1], uint64(size))
	return size
}

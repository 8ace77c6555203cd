// Package smb3 is a bare SMB client for tests. It shares no code with the server,
// checks every signature, and can send what no real client would.
//
// Locking: a Conn belongs to one goroutine.
package smb3

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/aead/cmac"
)

// Request is one message.
type Request struct {
	Command uint16
	Body    Body
	Flags   uint32
}

// Reply is one message from the server. The offsets in a Body count from the start of Whole.
type Reply struct {
	Status      Status
	Whole, Body Body
}

// Conn is a connection with up to one session and one tree.
type Conn struct {
	net.Conn
	Timeout time.Duration // of each wait for the server
	GUID    [16]byte
	Next    uint64 // message ID
	Session uint64
	Tree    uint32
	// Key signs. It is nil before a login, and for an anonymous user.
	Key     []byte
	dialect uint16
	replies map[uint64]Reply
	breaks  []Body
}

// Over returns a client on a connection.
func Over(conn net.Conn) *Conn {
	c := &Conn{Conn: conn, Timeout: time.Minute, replies: map[uint64]Reply{}}
	_, _ = rand.Read(c.GUID[:])
	return c
}

// Dial connects for the length of a test.
func Dial(t testing.TB, server netip.AddrPort) *Conn {
	t.Helper()
	conn, err := net.Dial("tcp", server.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return Over(conn)
}

func (c *Conn) signature(message []byte) []byte {
	mac := hmac.New(sha256.New, c.Key)
	if c.dialect >= 0x300 {
		block, _ := aes.NewCipher(c.Key)
		mac, _ = cmac.New(block)
	}
	mac.Write(slices.Concat(message[:48], make([]byte, 16), message[64:]))
	return mac.Sum(nil)[:16]
}

// Encode returns a frame with a chain of requests, and spends their IDs.
func (c *Conn) Encode(chain ...Request) (frame Body) {
	for i, r := range chain {
		var next uint32
		flags := r.Flags
		if i < len(chain)-1 {
			r.Body = append(r.Body, make([]byte, -len(r.Body)&7)...)
			next = uint32(64 + len(r.Body))
		}
		if c.Key != nil {
			flags |= flagSigned
		}
		// The header is that of MS-SMB2 2.2.1.2. It spends one credit, and asks for 64.
		m := Body("\xfeSMB").Put(uint16(64), uint16(1), uint32(0), r.Command, uint16(64), flags, next)
		m = m.Put(c.Next, uint32(0), c.Tree, c.Session, [16]byte{}, r.Body)
		c.Next++
		if c.Key != nil {
			copy(m[48:], c.signature(m))
		}
		frame = append(frame, m...)
	}
	return frame
}

// SendFrame sends any bytes as a frame.
func (c *Conn) SendFrame(frame []byte) {
	_, _ = c.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...)) // The next read fails too.
}

// Send returns the ID of the chain's first request.
func (c *Conn) Send(chain ...Request) uint64 {
	first := c.Next
	c.SendFrame(c.Encode(chain...))
	return first
}

// receive files the replies and breaks of one frame, and reports whether one came.
func (c *Conn) receive() bool {
	if err := c.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return false
	}
	var size uint32
	if err := binary.Read(c, binary.BigEndian, &size); err != nil {
		return false
	}
	frame := make(Body, size)
	if _, err := io.ReadFull(c, frame); err != nil {
		return false
	}
	for len(frame) > 0 {
		m := frame[:cmp.Or(int(frame.U32(20)), len(frame))]
		r := Reply{Status: Status(m.U32(8)), Whole: m, Body: m[64:]}
		frame = frame[len(m):]
		if m.U64(24) == math.MaxUint64 {
			c.breaks = append(c.breaks, r.Body)
			continue
		}
		if c.Key != nil && r.Status != SessionDeleted && !bytes.Equal(m[48:64], c.signature(m)) {
			r.Status = Unsigned
		}
		c.replies[m.U64(24)] = r
	}
	return true
}

// First returns the next reply to a request, which may say that it is pending.
func (c *Conn) First(id uint64) Reply {
	for c.replies[id].Whole == nil {
		if !c.receive() {
			return Reply{Status: Disconnected}
		}
	}
	r := c.replies[id]
	delete(c.replies, id)
	return r
}

// Last returns the final reply to a request.
func (c *Conn) Last(id uint64) Reply {
	for {
		if r := c.First(id); r.Status != Pending {
			return r
		}
	}
}

// Call is Send and Last.
func (c *Conn) Call(r Request) Reply { return c.Last(c.Send(r)) }

// Break returns the next break, or nil if the connection ends.
func (c *Conn) Break() Body {
	for len(c.breaks) == 0 {
		if !c.receive() {
			return nil
		}
	}
	notice := c.breaks[0]
	c.breaks = c.breaks[1:]
	return notice
}

// Negotiate asks for one dialect below 3.1.1, with persistent handles.
func (c *Conn) Negotiate(dialect uint16) Reply {
	c.dialect = dialect
	return c.Call(Request{Command: 0, Body: Body{}.Put(uint16(36), uint16(1), uint32(1), uint32(0x10), c.GUID, uint64(0), dialect)})
}

// Connect connects to a share.
func (c *Conn) Connect(share string) Reply {
	path := Wide(`\\server\` + share)
	r := c.Call(Request{Command: 3, Body: Body{}.Put(uint32(9), uint16(72), uint16(len(path)), path)})
	if r.Status == 0 {
		c.Tree = r.Whole.U32(36)
	}
	return r
}

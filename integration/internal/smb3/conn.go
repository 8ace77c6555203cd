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
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/aead/cmac"
	"golang.org/x/crypto/md4" //nolint:staticcheck // NTLM is defined on MD4.
)

var le = binary.LittleEndian

// Body is a message after its header.
type Body []byte

// Put appends numbers, byte slices and arrays, in little-endian order.
func (b Body) Put(values ...any) Body {
	for _, v := range values {
		b, _ = binary.Append(b, le, v)
	}
	return b
}

// These read a number at an offset.

func (b Body) U16(at int) uint16 { return le.Uint16(b[at:]) }
func (b Body) U32(at int) uint32 { return le.Uint32(b[at:]) }
func (b Body) U64(at int) uint64 { return le.Uint64(b[at:]) }

// Wide returns text in UTF-16.
func Wide(text string) Body { return Body{}.Put(utf16.Encode([]rune(text))) }

// Text reverses Wide.
func (b Body) Text() string {
	units := make([]uint16, len(b)/2)
	_, _ = binary.Decode(b, le, units)
	return string(utf16.Decode(units))
}

// Request is one message.
type Request struct {
	Command uint16
	Body    Body
	Flags   uint32
}

// Reply is one too. The offsets in a Body count from the start of Whole.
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
	// Key signs. It is nil before a login, and for a guest.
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
		next, flags := uint32(0), r.Flags
		if i < len(chain)-1 {
			r.Body = append(r.Body, make([]byte, -len(r.Body)&7)...)
			next = uint32(64 + len(r.Body))
		}
		if c.Key != nil {
			flags |= flagSigned
		}
		m := Body("\xfeSMB").Put(uint16(64), uint16(1), uint32(0), r.Command, uint16(64), flags, next, c.Next, uint32(0), c.Tree, c.Session, [16]byte{}, r.Body)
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
	defer c.SendFrame(c.Encode(chain...))
	return c.Next - uint64(len(chain))
}

func (c *Conn) receive() bool {
	var size uint32
	if c.SetReadDeadline(time.Now().Add(c.Timeout)) != nil || binary.Read(c, binary.BigEndian, &size) != nil {
		return false
	}
	frame := make(Body, size)
	if _, err := io.ReadFull(c, frame); err != nil {
		return false
	}
	for len(frame) > 0 {
		m := frame[:cmp.Or(int(frame.U32(20)), len(frame))]
		r := Reply{Status(m.U32(8)), m, m[64:]}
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
	defer delete(c.replies, id)
	return c.replies[id]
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
	defer func() { c.breaks = c.breaks[1:] }()
	return c.breaks[0]
}

// Negotiate asks for one dialect below 3.1.1, with persistent handles.
func (c *Conn) Negotiate(dialect uint16) Reply {
	c.dialect = dialect
	return c.Call(Request{Command: 0, Body: Body{}.Put(uint16(36), uint16(1), uint32(1), uint32(0x10), c.GUID, uint64(0), dialect)})
}

func keyed(key []byte, parts ...[]byte) []byte {
	mac := hmac.New(md5.New, key)
	mac.Write(slices.Concat(parts...))
	return mac.Sum(nil)
}

// Login is a user's NTLMv2 login.
type Login struct {
	User, Domain, Password string
	Previous               uint64
	// MIC adds one, and Tamper may then change the last token.
	MIC    bool
	Tamper func([]byte)
}

// Login returns the server's challenge too.
func (c *Conn) Login(l Login) (challenge Body, last Reply) {
	setup := func(token Body) Reply {
		return c.Call(Request{Command: 1, Body: Body{}.Put(uint16(25), uint16(0x100), uint64(0), uint16(88), uint16(len(token)), l.Previous, token)})
	}
	const flags uint32 = 0x00080211
	negotiate := Body("NTLMSSP\x00").Put(uint32(1), flags, [16]byte{})
	first := setup(negotiate)
	if first.Status != MoreProcessing {
		return nil, first
	}
	c.Session, challenge = first.Whole.U64(40), first.Whole[first.Body.U16(4):]
	hash := md4.New()
	hash.Write(Wide(l.Password))
	key := keyed(hash.Sum(nil), Wide(strings.ToUpper(l.User)+l.Domain))
	blob := Body{1, 1}.Put([26]byte{}, map[bool][]uint16{true: {6, 4, 2, 0}}[l.MIC], uint32(0))
	proof := keyed(key, challenge[24:32], blob)
	token, payload := Body("NTLMSSP\x00").Put(uint32(3)), Body{}
	for _, field := range [][]byte{nil, slices.Concat(proof, blob), Wide(l.Domain), Wide(l.User), nil, nil} {
		token, payload = token.Put(uint16(len(field)), uint16(len(field)), uint32(88+len(payload))), append(payload, field...)
	}
	token, key = token.Put(flags, [24]byte{}, payload), keyed(key, proof)
	copy(token[72:], keyed(key, negotiate, challenge, token))
	if l.Tamper != nil {
		l.Tamper(token)
	}
	last = setup(token)
	if last.Status != 0 || last.Body.U16(2) != 0 {
		return challenge, last
	}
	c.Key = key
	if c.dialect >= 0x300 {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte("\x00\x00\x00\x01SMB2AESCMAC\x00\x00SmbSign\x00\x00\x00\x00\x80"))
		c.Key = mac.Sum(nil)[:16]
	}
	if !bytes.Equal(last.Whole[48:64], c.signature(last.Whole)) {
		last.Status = Unsigned
	}
	return challenge, last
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

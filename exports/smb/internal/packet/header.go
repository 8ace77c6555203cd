package packet

import (
	"fmt"
	"strings"
)

// The first bytes of each kind of message.
const (
	Magic          = "\xfeSMB"
	MagicEncrypted = "\xfdSMB"
	MagicSMB1      = "\xffSMB"
)

// The layout of a header.
const (
	HeaderSize    = 64
	SignatureAt   = 48
	SignatureSize = 16
)

// Command is a kind of request.
type Command uint16

// The commands.
const (
	Negotiate Command = iota
	SessionSetup
	Logoff
	TreeConnect
	TreeDisconnect
	Create
	Close
	Flush
	Read
	Write
	Lock
	Ioctl
	Cancel
	Echo
	QueryDirectory
	ChangeNotify
	QueryInfo
	SetInfo
	OplockBreak
)

// CommandNames are in the order of the commands.
var CommandNames = strings.Fields(`negotiate session_setup logoff tree_connect tree_disconnect create close flush read write
	lock ioctl cancel echo query_directory change_notify query_info set_info oplock_break`)

// Flags are a header's.
type Flags uint32

// The flags.
const (
	Response Flags = 1 << iota
	Async
	Related
	Signed
	Replay Flags = 1 << 29
)

// Dialect is a version of the protocol.
type Dialect uint16

// The dialects. Wildcard answers a client that began with SMB1.
const (
	SMB202   Dialect = 0x0202
	SMB210   Dialect = 0x0210
	Wildcard Dialect = 0x02ff
	SMB300   Dialect = 0x0300
	SMB302   Dialect = 0x0302
	SMB311   Dialect = 0x0311
)

func (d Dialect) String() string {
	return strings.TrimSuffix(fmt.Sprintf("%x.%x.%x", uint16(d>>8), uint16(d>>4&15), uint16(d&15)), ".0")
}

// The names of things within a server.
type (
	MessageID uint64
	SessionID uint64
	TreeID    uint32
	FileID    struct{ Persistent, Volatile uint64 }
)

// Header starts every message.
type Header struct {
	Charge uint16
	// Status holds a request's channel sequence.
	Status  Status
	Command Command
	Credits uint16
	Flags   Flags
	Next    uint32
	Message MessageID
	// Process and Tree hold the ID of an async message.
	Process uint32
	Tree    TreeID
	Session SessionID
}

// Has reports whether a flag is set.
func (h *Header) Has(flag Flags) bool { return h.Flags&flag != 0 }

// AsyncID returns the ID of an async message.
func (h *Header) AsyncID() uint64 { return uint64(h.Tree)<<32 | uint64(h.Process) }

// SetAsyncID makes the message an async one.
func (h *Header) SetAsyncID(id uint64) {
	h.Flags |= Async
	h.Tree = TreeID(id >> 32)
	h.Process = uint32(id)
}

// Header reads one.
func (r *Reader) Header() Header {
	r.Bad = string(r.Bytes(len(Magic))) != Magic || r.U16() != HeaderSize
	h := Header{
		Charge:  r.U16(),
		Status:  Status(r.U32()),
		Command: Command(r.U16()),
		Credits: r.U16(),
		Flags:   Flags(r.U32()),
		Next:    r.U32(),
		Message: MessageID(r.U64()),
		Process: r.U32(),
		Tree:    TreeID(r.U32()),
		Session: SessionID(r.U64()),
	}
	r.Skip(SignatureSize)
	return h
}

// Put writes the header, with no signature, over the start of a message.
func (h *Header) Put(message []byte) {
	w := Writer{append(message[:0], Magic...)}
	w.U16(HeaderSize, h.Charge)
	w.U32(uint32(h.Status))
	w.U16(uint16(h.Command), h.Credits)
	w.U32(uint32(h.Flags), h.Next)
	w.U64(uint64(h.Message))
	w.U32(h.Process, uint32(h.Tree))
	w.U64(uint64(h.Session), 0, 0)
}

// FileID reads one.
func (r *Reader) FileID() FileID { return FileID{r.U64(), r.U64()} }

// FileID writes one.
func (w *Writer) FileID(id FileID) { w.U64(id.Persistent, id.Volatile) }

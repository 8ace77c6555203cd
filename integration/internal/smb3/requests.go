package smb3

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Status is an NTSTATUS.
type Status uint32

func (s Status) Error() string { return fmt.Sprintf("status %#x", uint32(s)) }

// The statuses. The first two are the client's own.
const (
	Disconnected     Status = 1
	Unsigned         Status = 2
	Pending          Status = 0x103
	EnumDir          Status = 0x10c
	Overflow         Status = 0x80000005
	NoMoreFiles      Status = 0x80000006
	InvalidParameter Status = 0xc000000d
	EndOfFile        Status = 0xc0000011
	MoreProcessing   Status = 0xc0000016
	AccessDenied     Status = 0xc0000022
	NameNotFound     Status = 0xc0000034
	NameCollision    Status = 0xc0000035
	PathNotFound     Status = 0xc000003a
	PathSyntaxBad    Status = 0xc000003b
	SharingViolation Status = 0xc0000043
	LockConflict     Status = 0xc0000054
	LockNotGranted   Status = 0xc0000055
	DeletePending    Status = 0xc0000056
	LogonFailure     Status = 0xc000006d
	DiskFull         Status = 0xc000007f
	NoResources      Status = 0xc000009a
	ShareDeleted     Status = 0xc00000c9
	Cancelled        Status = 0xc0000120
	FileClosed       Status = 0xc0000128
	IOError          Status = 0xc00000e9
	DriverRequired   Status = 0xc000019c
	SessionDeleted   Status = 0xc0000203
)

// The flags of a header.
const (
	Related    = 4
	flagSigned = 8
	Replay     = 1 << 29
)

// The rights of a CREATE.
const (
	Read       = 0x120089
	Write      = 0x120116
	Append     = 4
	Delete     = 0x10000
	Everything = 0x1f01ff
)

// Its dispositions.
const (
	Open       = 1
	Make       = 2
	OpenOrMake = 3
	Overwrite  = 5
)

// Its options.
const (
	Directory     = 1
	DeleteOnClose = 0x1000
)

// File is a file ID. The zero one stands for the last of a chain.
type File [16]byte

func (f File) wire() []byte {
	if f == (File{}) {
		return bytes.Repeat([]byte{0xff}, 16)
	}
	return f[:]
}

// Create is a CREATE. Denies is the opposite of its share access.
type Create struct {
	Name                                 string
	Access, Disposition, Options, Denies uint32
	Contexts                             map[string]Body
}

// Request encodes it.
func (c Create) Request() Request {
	var oplock uint8
	if c.Contexts["RqLs"] != nil {
		oplock = 0xff // A lease.
	}
	name := Wide(c.Name)
	padding := make([]byte, 8-len(name)%8)
	contexts := c.encodeContexts()

	body := Body{57, 0, 0, oplock}.Put(uint32(2), [16]byte{})
	body = body.Put([]uint32{cmp.Or(c.Access, Everything), 0, 7 &^ c.Denies, c.Disposition, c.Options})
	body = body.Put(uint16(120), uint16(len(name)), uint32(120+len(name)+len(padding)), uint32(len(contexts)))
	return Request{Command: 5, Body: body.Put(name, padding, contexts)}
}

func (c Create) encodeContexts() (contexts Body) {
	for i, key := range slices.Sorted(maps.Keys(c.Contexts)) {
		data := c.Contexts[key]
		padded := slices.Concat(data, make([]byte, -len(data)&7))
		next := 0
		if i < len(c.Contexts)-1 {
			next = 24 + len(padded)
		}
		contexts = contexts.Put(uint32(next), []uint16{16, 4, 0, 24}, uint32(len(data)), []byte(key), uint32(0), padded)
	}
	return contexts
}

// File returns the ID in the reply to a CREATE.
func (r Reply) File() File { return File(r.Body[64:80]) }

// Context returns a create context of a reply, or nil.
func (r Reply) Context(name string) Body {
	contexts := r.Whole[r.Body.U32(80):][:r.Body.U32(84)]
	for rest := contexts; len(rest) > 0; rest = rest.nextEntry() {
		if string(rest[rest.U16(4):][:4]) == name {
			return rest[rest.U16(10):][:rest.U32(12)]
		}
	}
	return nil
}

// Data returns what a READ, QUERY_INFO, QUERY_DIRECTORY or CHANGE_NOTIFY has brought.
func (r Reply) Data() Body { return r.Whole[r.Body.U16(2):][:r.Body.U32(4)] }

// Output returns what an IOCTL has brought.
func (r Reply) Output() Body { return r.Whole[r.Body.U32(32):][:r.Body.U32(36)] }

// nextEntry steps along a list in which each entry starts with the offset of the next, or zero if it is the last.
func (b Body) nextEntry() Body { return b[cmp.Or(int(b.U32(0)), len(b)):] }

// Names returns the names in such a list. Each entry has, at an offset, the length of its name and then the name.
func (b Body) Names(at int) (names []string) {
	for ; len(b) > 0; b = b.nextEntry() {
		names = append(names, b[at+4:][:b.U32(at)].Text())
	}
	return names
}

// Lease returns the create context that asks for a lease.
func Lease(key byte, state uint32) Body { return Body{}.Put([16]byte{key}, state, [12]byte{}) }

// Acknowledge answers a lease's break in full.
func Acknowledge(notice Body) Request {
	return Request{Command: 18, Body: Body{}.Put(uint64(36), notice[8:24], notice.U32(28), uint64(0))}
}

// The methods below are the requests of the same names.

func (f File) Close() Request { return Request{Command: 6, Body: Body{}.Put(uint64(24), f.wire())} }
func (f File) Flush() Request { return Request{Command: 7, Body: Body{}.Put(uint64(24), f.wire())} }

func (f File) Read(offset uint64, length uint32) Request {
	return Request{Command: 8, Body: Body{}.Put(uint32(49), length, offset, f.wire(), [17]byte{})}
}

func (f File) Write(offset uint64, data []byte) Request {
	return Request{Command: 9, Body: Body{}.Put(uint16(49), uint16(112), uint32(len(data)), offset, f.wire(), [16]byte{}, data)}
}

// The flags of Lock.
const (
	Exclusive = 2
	Unlock    = 4
	AtOnce    = 0x10
)

func (f File) Lock(offset, length uint64, flags uint32) Request {
	return Request{Command: 10, Body: Body{}.Put(uint16(48), uint16(1), uint32(0), f.wire(), offset, length, uint64(flags))}
}

func (f File) Ioctl(code uint32, input Body) Request {
	return Request{Command: 11, Body: Body{}.Put(uint32(57), code, f.wire(), []uint32{120, uint32(len(input)), 0, 0, 0, 4096, 1, 0}, input)}
}

// List asks for FileNamesInformation.
func (f File) List(pattern string, room uint32) Request {
	return Request{Command: 14, Body: Body{33, 0, 12, 0}.Put(uint32(0), f.wire(), uint16(96), uint16(len(Wide(pattern))), room, Wide(pattern))}
}

// Notify watches everything in a whole tree.
func (f File) Notify(room uint32) Request {
	return Request{Command: 15, Body: Body{}.Put(uint16(32), uint16(1), room, f.wire(), uint64(0xfff))}
}

func (f File) Query(kind, class uint8, parts uint32) Request {
	return Request{Command: 16, Body: Body{41, 0, kind, class}.Put([]uint32{4096, 0, 0, parts, 0}, f.wire())}
}

func (f File) Set(kind, class uint8, parts uint32, data Body) Request {
	return Request{Command: 17, Body: Body{33, 0, kind, class}.Put([]uint32{uint32(len(data)), 96, parts}, f.wire(), data)}
}

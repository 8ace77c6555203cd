package nfs3

import "fmt"

// Status is an NFS or MOUNT error.
type Status uint32

// The statuses of RFC 1813.
const (
	ErrPerm        Status = 1
	ErrNoEnt       Status = 2
	ErrIO          Status = 5
	ErrAccess      Status = 13
	ErrExist       Status = 17
	ErrXDev        Status = 18
	ErrNotDir      Status = 20
	ErrIsDir       Status = 21
	ErrInval       Status = 22
	ErrFBig        Status = 27
	ErrNoSpace     Status = 28
	ErrReadOnly    Status = 30
	ErrNameTooLong Status = 63
	ErrNotEmpty    Status = 66
	ErrQuota       Status = 69
	ErrStale       Status = 70
	ErrBadHandle   Status = 10001
	ErrNotSync     Status = 10002
	ErrTooSmall    Status = 10005
	ErrBadType     Status = 10007
	ErrJukebox     Status = 10008
)

func (s Status) Error() string { return fmt.Sprintf("NFS status %d", uint32(s)) }

// Type is ftype3.
type Type uint32

// The types of file.
const (
	Regular Type = iota + 1
	Directory
	Block
	Char
	Symlink
	Socket
	FIFO
)

// Stability is stable_how.
type Stability uint32

// The stabilities of a write.
const (
	Unstable Stability = iota
	DataSync
	FileSync
)

// Handle is a file handle.
type Handle []byte

// Time is nfstime3: seconds in the high half, nanoseconds in the low.
type Time uint64

// Attr is fattr3. Its Type is zero if the reply had none.
type Attr struct {
	Type                  Type
	Mode, Links, UID, GID uint32
	Size, Used            uint64
	Device, FSID, FileID  uint64
	Atime, Mtime, Ctime   Time
}

// Stamp is wcc_attr.
type Stamp struct {
	Size         uint64
	Mtime, Ctime Time
}

// Stamp returns the part of a that a later reply's Before repeats.
func (a Attr) Stamp() Stamp { return Stamp{a.Size, a.Mtime, a.Ctime} }

// WCC is wcc_data.
type WCC struct {
	Before Stamp
	Attr
}

// Entry is a directory entry.
type Entry struct {
	FileID uint64
	Name   string
	Cookie uint64
	Attr   Attr
	Handle Handle
}

// Set is sattr3. A nil field is left alone.
type Set struct {
	Mode, UID, GID *uint32
	Size           *uint64
	Atime, Mtime   *Time
}

// Result is the reply to any procedure.
type Result struct {
	Err        error
	WCC        // of the file
	Handle     Handle
	Dir, ToDir WCC
	Data       []byte
	EOF        bool
	Stability  Stability
	Verifier   uint64
	Entries    []Entry
	Words      []uint32 // the fixed results of ACCESS, FSSTAT, FSINFO and PATHCONF
	Length     int      // of the results, status included
}

func (a Args) set(s Set) Args {
	for _, field := range []*uint32{s.Mode, s.UID, s.GID} {
		if field == nil {
			a = a.U32(0)
		} else {
			a = a.U32(1, *field)
		}
	}
	if s.Size == nil {
		a = a.U32(0)
	} else {
		a = a.U32(1).U64(*s.Size)
	}
	for _, field := range []*Time{s.Atime, s.Mtime} {
		if field == nil {
			a = a.U32(0)
		} else {
			a = a.U32(2).U64(uint64(*field))
		}
	}
	return a
}

func (r *Reader) attr() Attr {
	return Attr{
		Type:   Type(r.U32()),
		Mode:   r.U32(),
		Links:  r.U32(),
		UID:    r.U32(),
		GID:    r.U32(),
		Size:   r.U64(),
		Used:   r.U64(),
		Device: r.U64(),
		FSID:   r.U64(),
		FileID: r.U64(),
		Atime:  Time(r.U64()),
		Mtime:  Time(r.U64()),
		Ctime:  Time(r.U64()),
	}
}

func (r *Reader) postOp() (a Attr) {
	if r.Bool() {
		a = r.attr()
	}
	return a
}

func (r *Reader) wcc() (w WCC) {
	if r.Bool() {
		w.Before = Stamp{r.U64(), Time(r.U64()), Time(r.U64())}
	}
	w.Attr = r.postOp()
	return w
}

func (r *Reader) optionalHandle() Handle {
	if r.Bool() {
		return r.Opaque()
	}
	return nil
}

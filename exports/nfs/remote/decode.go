package remote

import (
	"time"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
)

// Handle is a server's name for a file.
type Handle string

// Attr is fattr3. Its Inode is unique within its Volume.
type Attr struct {
	vfs.Attr
	Volume uint64
}

// Entry is a name in a directory.
type Entry struct {
	Name   string
	Handle Handle
	Attr   Attr
}

func handleOf(r *xdr.Reader) Handle { return Handle(r.Opaque(gonfs.FHSize)) }

func timeOf(r *xdr.Reader) vfs.Time {
	return vfs.Time{Sec: int64(r.Uint32()), Nsec: min(r.Uint32(), uint32(time.Second)-1)}
}

func attrOf(r *xdr.Reader) (a Attr) {
	a.Type = vfs.Type(r.Enum(uint32(vfs.FIFO))) // Both number the types alike.
	a.Mode, a.Links, a.UID, a.GID = vfs.Mode(r.Uint32())&vfs.ModeMask, r.Uint32(), vfs.UID(r.Uint32()), vfs.GID(r.Uint32())
	a.Size, a.Used, a.Device = r.Uint64(), r.Uint64(), vfs.Device{Major: r.Uint32(), Minor: r.Uint32()}
	a.Volume, a.Inode = r.Uint64(), vfs.Inode(r.Uint64())
	a.Atime, a.Mtime, a.Ctime = timeOf(r), timeOf(r), timeOf(r)
	return a
}

func postOpAttrOf(r *xdr.Reader) (a Attr) {
	if r.Bool() {
		a = attrOf(r)
	}
	return a
}

func skipWCC(r *xdr.Reader) {
	const beforeSize = 24
	if r.Bool() {
		r.Fixed(beforeSize)
	}
	postOpAttrOf(r)
}

// page is part of a listing, and where that goes on.
type page struct {
	entries          []Entry
	cookie, verifier uint64
	last             bool
}

func (p *page) decode(r *xdr.Reader) {
	postOpAttrOf(r)
	p.verifier, p.entries = r.Uint64(), nil
	before := p.cookie
	for r.Bool() {
		r.Uint64()
		e := Entry{Name: string(r.Opaque(MaxTransfer))}
		p.cookie, e.Attr = r.Uint64(), postOpAttrOf(r)
		if r.Bool() {
			e.Handle = handleOf(r)
		}
		if e.Name != "." && e.Name != ".." {
			p.entries = append(p.entries, e)
		}
	}
	p.last = r.Bool()
	if !p.last && p.cookie == before { // It would never end.
		r.Fail()
	}
}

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
	a.Mode = vfs.Mode(r.Uint32()) & vfs.ModeMask
	a.Links = r.Uint32()
	a.UID = vfs.UID(r.Uint32())
	a.GID = vfs.GID(r.Uint32())
	a.Size = r.Uint64()
	a.Used = r.Uint64()
	a.Device.Major = r.Uint32()
	a.Device.Minor = r.Uint32()
	a.Volume = r.Uint64()
	a.Inode = vfs.Inode(r.Uint64())
	a.Atime = timeOf(r)
	a.Mtime = timeOf(r)
	a.Ctime = timeOf(r)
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

// encodeNext writes the arguments of the READDIRPLUS that follows the page.
func (p *page) encodeNext(w *xdr.Writer) {
	w.Uint64(p.cookie)
	w.Uint64(p.verifier)
	w.Uint32(listingSize)
	w.Uint32(listingSize)
}

func (p *page) decode(r *xdr.Reader) {
	postOpAttrOf(r)
	p.verifier = r.Uint64()
	p.entries = nil
	before := p.cookie
	for r.Bool() {
		r.Uint64() // the fileid
		e := Entry{Name: string(r.Opaque(MaxTransfer))}
		p.cookie = r.Uint64()
		e.Attr = postOpAttrOf(r)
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

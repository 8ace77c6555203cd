package smb

import (
	"cmp"
	"errors"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// entryList is structures that each start with the offset of the next.
type entryList struct {
	packet.Writer
	unit, last int
}

func (l *entryList) begin() {
	if l.Len() > 0 {
		l.Align(l.unit)
		l.Patch32(l.last, l.Len()-l.last)
	}
	l.last = l.Len()
	l.U32(0)
}

// fits reports whether one more, of a size, keeps the list within a limit.
func (l *entryList) fits(size, limit int) bool { return (l.Len()+l.unit-1)&^(l.unit-1)+size <= limit }

// entryFormat is one of the classes of MS-FSCC, section 2.4, by what follows the name's length.
type entryFormat struct {
	size         int // without the name
	bare, xattrs bool
	// tag is set if a reparse tag has its own field. Otherwise it takes the place of the size of the extended attributes.
	tag  bool
	idAt int
}

var entryFormats = map[infoClass]entryFormat{
	1:  {size: 64},
	2:  {size: 68, xattrs: true},
	3:  {size: 94, xattrs: true},
	12: {size: 12, bare: true},
	37: {size: 104, xattrs: true, idAt: 96},
	38: {size: 80, xattrs: true, idAt: 72},
	60: {size: 88, xattrs: true, tag: true, idAt: 72},
}

// put writes an entry, with the times and the size of content.
func (f entryFormat) put(l *entryList, name []byte, attr, content *vfs.Attr) {
	l.begin()
	l.U32(0)
	if !f.bare {
		putTimes(&l.Writer, content)
		l.U64(sizeOf(content), allocationOf(content))
		l.U32(attributesOf(attr))
	}
	l.U32(uint32(len(name)))
	switch tag := uint32(tagOf(attr.Type)); {
	case f.tag:
		l.U32(attr.XattrSize, tag)
	case f.xattrs:
		l.U32(cmp.Or(tag, attr.XattrSize))
	}
	if f.idAt > 0 {
		l.Zeros(l.last + f.idAt - l.Len())
		l.U64(uint64(attr.Inode))
	}
	l.Zeros(l.last + f.size - l.Len())
	l.Raw(name)
}

// listing is how far an open has got through its directory.
type listing struct {
	pattern      winname.Pattern
	after        vfs.Cookie
	horizon      vfs.Horizon
	begun, ended bool
}

const (
	restartScan, singleEntry, reopenScan = 1, 2, 0x10

	minPage = 16
)

func (r *request) queryDirectory() error {
	class := infoClass(r.in.U8())
	flags := r.in.U8()
	r.in.Skip(4) // FileIndex
	id := r.in.FileID()
	pattern := r.in.Short()
	limit := r.in.U32()
	o, err := r.findFile(id, limit)
	format, known := entryFormats[class]
	switch {
	case err != nil:
		return err
	case o.kind != vfs.Directory && o.kind != vfs.Symlink:
		return packet.InvalidParameter
	case !known:
		return packet.InvalidInfoClass
	case r.checkAccess(o, acl.ReadData) != nil:
		return packet.AccessDenied
	case int(limit) < format.size:
		return packet.InfoLengthMismatch
	case len(pattern) > winname.MaxPattern || strings.ContainsAny(packet.Narrow(pattern), "\\/\x00"):
		return packet.NameInvalid
	}
	r.chain.reserveBuffer(int(limit))
	o.stateful.Lock()
	defer o.stateful.Unlock()
	if o.listing == nil || flags&reopenScan != 0 || flags&restartScan != 0 && pattern != nil {
		o.listing = &listing{pattern: winname.NewPattern(pattern)}
	} else if flags&restartScan != 0 {
		o.listing = &listing{pattern: o.listing.pattern}
	}
	l := lister{
		request: r,
		listing: o.listing,
		open:    o,
		format:  format,
		list:    entryList{unit: 8},
		limit:   int(min(limit, maxTransfer)),
		single:  flags&singleEntry != 0,
	}
	err = l.fill()
	begun := o.listing.begun
	o.listing.begun = true
	switch {
	case l.list.Len() > 0:
		r.putPayload(l.list.Bytes)
		return nil
	case err != nil:
		return err
	case !l.ended:
		return packet.BufferOverflow // The entry waits for a larger buffer.
	case begun:
		return packet.NoMoreFiles
	}
	return packet.NoSuchFile
}

// lister makes one reply.
type lister struct {
	*request
	*listing
	open   *open
	format entryFormat
	list   entryList
	limit  int
	single bool
	path   *vfs.Place
}

func (l *lister) fill() error {
	// The first page is a guess at what fills the reply. Any further ones only top it up.
	size := max(packet.If(!l.single, l.limit/(l.format.size+16)), minPage)
	for !l.ended {
		entries, more, err := l.page(size)
		if err != nil {
			return err
		}
		for i := range entries {
			if !l.add(&entries[i]) {
				return nil
			}
			l.after = entries[i].Cookie
			if l.single && l.list.Len() > 0 && i < len(entries)-1 {
				return nil
			}
		}
		l.ended = !more
		if l.single && l.list.Len() > 0 {
			break
		}
		size = max(size/4, 16*minPage)
	}
	return nil
}

// page returns the next entries. A name without wildcards is looked up, not searched for.
// It acts as root, because the right to list was checked when the directory was opened.
func (l *lister) page(size int) (entries []vfs.Entry, more bool, err error) {
	if l.open.kind == vfs.Symlink {
		return nil, false, nil // To Windows, a symlink to a directory is an empty one.
	}
	dir := l.open.file.Inode
	if name, literal := l.pattern.Literal(); literal && name != "." && name != ".." {
		path := vfs.Path{Root: dir, Names: []string{name}, Fold: true, KeepLink: true}
		place, err := l.server.fs.Resolve(l.ctx, l.asRoot(), path)
		if err != nil || place.Leaf().Inode == 0 {
			return nil, false, packet.If(!errors.Is(err, vfs.ErrNameTooLong), err)
		}
		return place.Chain[1:], false, nil
	}
	next := &vfs.ReadDir{Dir: dir, After: l.after, Limit: uint32(size), WithAttrs: true}
	page, err := l.server.fs.ReadDirUntil(l.ctx, l.asRoot(), next, &l.horizon)
	l.server.fs.Complete(l.ctx, page.Entries)
	return page.Entries, page.More, cmp.Or(err, l.ctx.Err())
}

// add lists an entry if it matches the pattern. It reports false if the reply has no room for it.
func (l *lister) add(e *vfs.Entry) bool {
	name := l.spell(l.open.file.Inode, e.Name)
	if !e.Attr.Known() || !l.pattern.Matches(name) {
		return true
	}
	if !l.list.fits(l.format.size+len(name), l.limit) {
		return false
	}
	e.Attr.DOS |= impliedBy(e.Name)
	content := &e.Attr
	if e.Attr.Type == vfs.Symlink && !l.format.bare {
		content = l.followLink(e)
	}
	l.format.put(&l.list, name, &e.Attr, content)
	return true
}

// followLink returns what a plain open of a symlink would find, or failing that the symlink. A
// program that copies by the listing, as smbclient's tar does, needs the size and times of that.
func (l *lister) followLink(e *vfs.Entry) *vfs.Attr {
	if l.path == nil {
		place, err := l.locate(l.open)
		if err != nil {
			return &e.Attr
		}
		l.path = &place
	}
	target := l.targetOf(append(l.path.Names(), e.Name))
	if !target.Known() {
		return &e.Attr
	}
	// Windows enters a symlink only if it is marked as a directory, and knows not to when it deletes a tree. smbclient
	// descends into anything so marked, and deltree would empty the target. Unlike Windows, it lists without SYNCHRONIZE.
	if target.Type == vfs.Directory && l.open.Access.Has(acl.Synchronize) {
		e.Attr.DOS |= attrDirectory
	}
	return &target
}

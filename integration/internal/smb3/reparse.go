package smb3

// OpenReparsePoint is the option of a CREATE that opens a symlink itself.
const OpenReparsePoint = 0x200000

// The statuses of reparse points.
const (
	StoppedOnSymlink Status = 0x8000002d
	NotAReparsePoint Status = 0xc0000275
)

// Listed is an entry of a directory. Tag is the field that has a reparse tag, if the entry is a reparse point.
type Listed struct {
	Attributes, Tag uint32
	Size            uint64
}

// listingLayouts has, for each class with attributes, where its tag and its name are (MS-FSCC, section 2.4).
var listingLayouts = map[uint8]struct{ tag, name int }{
	1: {0, 64}, 2: {64, 68}, 3: {64, 94}, 37: {64, 104}, 38: {64, 80}, 60: {68, 88},
}

// ListAs lists a directory from its start, in a class that has attributes.
func (f File) ListAs(class uint8, pattern string) Request {
	const restart = 1
	r := f.List(pattern, 1<<16)
	r.Body[2], r.Body[3] = class, restart
	return r
}

// Listed returns the entries in the reply to ListAs, by name.
func (r Reply) Listed(class uint8) map[string]Listed {
	at := listingLayouts[class]
	entries := map[string]Listed{}
	for b := r.Data(); len(b) > 0; b = b.nextEntry() {
		e := Listed{Attributes: b.U32(56), Size: b.U64(40)}
		if at.tag != 0 {
			e.Tag = b.U32(at.tag)
		}
		entries[b[at.name:][:b.U32(60)].Text()] = e
	}
	return entries
}

// IoctlWithin is Ioctl with so much room for the output.
func (f File) IoctlWithin(code uint32, input Body, room uint32) Request {
	r := f.Ioctl(code, input)
	le.PutUint32(r.Body[44:], room)
	return r
}

// Target reads a symlink's reparse point (MS-FSCC, section 2.1.2.4).
func (b Body) Target() (substitute, printed string, relative bool) {
	names := b[20 : 8+b.U16(4)]
	return names[b.U16(8):][:b.U16(10)].Text(), names[b.U16(12):][:b.U16(14)].Text(), b.U32(16) == 1
}

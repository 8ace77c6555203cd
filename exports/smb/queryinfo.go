package smb

import (
	"cmp"
	"errors"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

type infoClass uint8

// The kinds of information.
const infoFile, infoVolume, infoSecurity = 1, 2, 3

// query is a QUERY_INFO.
type query struct {
	*request
	open  *open
	attr  vfs.Attr
	limit int
	input []byte
	flags uint32
	data  packet.Writer
}

// queryClass is a class of MS-FSCC, section 2.4 or 2.5.
type queryClass struct {
	put func(*query) error
	// minSize is the smallest buffer that it may be cut to. Zero means that it cannot be cut.
	minSize int
	right   acl.Mask
}

// infallible joins writers that cannot fail into the put of a queryClass.
func infallible(parts ...func(*query)) func(*query) error {
	return func(q *query) error {
		for _, put := range parts {
			put(q)
		}
		return nil
	}
}

var fileClasses = map[infoClass]queryClass{
	4:  {put: infallible((*query).putBasic), right: acl.ReadAttributes},
	5:  {put: (*query).putStandard},
	6:  {put: infallible((*query).putIndex)},
	7:  {put: infallible((*query).putXattrSize)},
	8:  {put: infallible((*query).putAccess)},
	9:  {put: func(q *query) error { return q.putName(`\`) }, minSize: 8},
	14: {put: infallible((*query).putPosition)},
	15: {put: (*query).putXattrs, right: acl.ReadXattrs},
	16: {put: infallible((*query).putMode)},
	17: {put: infallible((*query).putAlignment)},
	18: {put: (*query).putAll, minSize: 104, right: acl.ReadAttributes},
	21: {put: (*query).putShortName, minSize: 8},
	22: {put: (*query).putStreams, minSize: 32},
	28: {put: infallible(func(q *query) { q.data.U64(sizeOf(&q.attr), 0) })}, // compression
	34: {put: infallible(func(q *query) { putSummary(&q.data, &q.attr) }, (*query).putAlignment), right: acl.ReadAttributes},
	35: {put: infallible((*query).putTag), right: acl.ReadAttributes},
	48: {put: (*query).putNormalizedName, minSize: 8},
	59: {put: infallible(func(q *query) { q.data.U64(uint64(q.share.ID), uint64(q.attr.Inode), 0) })},
}

func (r *request) queryInfo() (err error) {
	in := &r.in
	q := &query{request: r}
	kind := in.U8()
	class := infoClass(in.U8())
	limit := in.U32()
	inputAt := in.U16()
	in.Skip(2) // Reserved
	inputSize := in.U32()
	parts := in.U32()
	flags := in.U32()
	id := in.FileID()
	q.limit = int(min(limit, maxTransfer))
	q.input = in.Slice(int(inputAt), int(inputSize))
	q.flags = flags
	if err := r.checkDecoded(limit, inputSize); err != nil {
		return err
	}
	q.open, err = r.find(id)
	if err != nil {
		return err
	}
	const standard = 5
	f, known := map[uint8]map[infoClass]queryClass{infoFile: fileClasses, infoVolume: volumeClasses}[kind][class]
	switch {
	case q.open.pipe != nil && (kind != infoFile || class != standard),
		kind != infoFile && kind != infoVolume && kind != infoSecurity:
		return packet.NotSupported
	case kind == infoSecurity:
		return q.querySecurity(parts)
	case !known:
		return packet.InvalidInfoClass
	case f.right != 0 && r.checkAccess(q.open, f.right) != nil:
		return packet.AccessDenied
	case kind == infoFile && q.open.pipe == nil:
		// These classes show what the name implies. A related request has most likely just opened it.
		if f.right == acl.ReadAttributes && !r.header.Has(packet.Related) {
			r.refreshName(q.open)
		}
		q.attr, err = r.attrOf(q.open)
		if err != nil {
			return err
		}
	}
	if err := f.put(q); err != nil {
		return err
	}
	if q.limit < cmp.Or(f.minSize, q.data.Len()) {
		return packet.InfoLengthMismatch
	}
	if q.data.Len() > q.limit {
		r.setStatus(packet.BufferOverflow)
	}
	r.putPayload(q.data.Bytes[:min(q.data.Len(), q.limit)])
	return nil
}

func (q *query) putBasic() {
	putTimes(&q.data, &q.attr)
	q.data.U32(attributesOf(&q.attr), 0)
}

func (q *query) putStandard() error {
	links, pending, err := q.linksOf(q.open, &q.attr)
	q.data.U64(allocationOf(&q.attr), sizeOf(&q.attr))
	q.data.U32(links)
	q.data.Bool(pending)
	q.data.Bool(vfs.DOS(attributesOf(&q.attr))&attrDirectory != 0)
	q.data.U16(0)
	return err
}

func (q *query) putTag()       { q.data.U32(attributesOf(&q.attr), uint32(tagOf(q.attr.Type))) }
func (q *query) putIndex()     { q.data.U64(uint64(q.attr.Inode)) }
func (q *query) putXattrSize() { q.data.U32(q.attr.XattrSize) }
func (q *query) putAccess()    { q.data.U32(uint32(q.open.Access)) }
func (q *query) putMode()      { q.data.U32(uint32(q.open.mode())) }
func (q *query) putAlignment() { q.data.U32(0) }

func (q *query) putPosition() {
	q.open.mu.Lock()
	defer q.open.mu.Unlock()
	q.data.U64(q.open.position)
}

func (q *query) putAll() error {
	q.putBasic()
	if err := q.putStandard(); err != nil {
		return err
	}
	_ = infallible((*query).putIndex, (*query).putXattrSize, (*query).putAccess,
		(*query).putPosition, (*query).putMode, (*query).putAlignment)(q)
	if err := q.putName(`\`); !errors.Is(err, packet.FileDeleted) {
		return err
	}
	q.putText(packet.Wide(`\`))
	return nil
}

func (q *query) putText(wide []byte) {
	q.data.U32(uint32(len(wide)))
	q.data.Raw(wide)
}

func (q *query) putName(prefix string) error {
	place, err := q.locate(q.open)
	if err != nil {
		return err
	}
	name := append(packet.Wide(prefix), winname.SpellPath(place.Names())...)
	if q.open.stream != "" {
		stream, err := q.nameOf(q.open)
		if err != nil {
			return err
		}
		name = slices.Concat(name, packet.Wide(":"), winname.SpellStream(stream.Name))
	}
	q.putText(name)
	return nil
}

func (q *query) putNormalizedName() error {
	if q.conn.Dialect < packet.SMB311 { // MS-SMB2, section 3.3.5.20.1
		return packet.NotSupported
	}
	return q.putName("")
}

// putShortName makes none up, so a name that does not fit 8.3 has an empty one.
func (q *query) putShortName() error {
	place, err := q.locate(q.open)
	if err != nil {
		return err
	}
	name := place.Leaf().Name
	q.putText(packet.Wide(packet.If(winname.IsShort(name), name)))
	q.data.Zeros(max(8-q.data.Len(), 0))
	return nil
}

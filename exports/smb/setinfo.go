package smb

import (
	"cmp"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// setClass is a class of MS-FSCC, section 2.4, that a client can set.
type setClass struct {
	set     func(*request, *open, *packet.Reader) error
	minSize int
	right   acl.Mask
}

const classRename infoClass = 10

var setClasses = map[infoClass]setClass{
	4:           {(*request).setBasic, 36, acl.WriteAttributes},
	classRename: {(*request).setName, 20, acl.Delete},
	11:          {(*request).link, 20, 0},
	13:          {(*request).setDisposition, 1, acl.Delete},
	14:          {(*request).setPosition, 8, 0},
	15:          {(*request).setXattrs, 0, acl.WriteXattrs},
	16:          {(*request).setMode, 4, 0},
	19:          {(*request).setAllocation, 8, acl.WriteData},
	20:          {(*request).setSize, 8, acl.WriteData},
	39:          {(*request).setValidDataLength, 8, acl.WriteData},
}

func (r *request) setInfo() error {
	in := &r.in
	kind := in.U8()
	class := infoClass(in.U8())
	size := in.U32()
	at := in.U16()
	in.Skip(2) // Reserved
	parts := in.U32()
	id := in.FileID()
	data := in.Slice(int(at), int(size))
	if kind == infoFile && class == classRename { // Its breaks must go out before a later request is answered.
		r.chain.order = untilItWaits
	}
	o, err := r.findFile(id, size)
	r.out.U16(2)
	s, known := setClasses[class]
	switch {
	case err != nil:
		return err
	case kind == infoSecurity:
		return r.setSecurity(o, parts, data)
	case kind != infoFile:
		return packet.NotSupported
	case !known:
		return packet.InvalidInfoClass
	case len(data) < s.minSize:
		return packet.InfoLengthMismatch
	case s.right != 0 && r.checkAccess(o, s.right) != nil:
		return packet.AccessDenied
	default:
		return s.set(r, o, &packet.Reader{Message: data})
	}
}

// update changes an open's file, even if the open is of a stream.
func (r *request) update(o *open, u vfs.Update) error {
	r.who.Via = o.file
	if u.Set == 0 {
		return nil
	}
	return r.setAttr(o, o.file.Inode, u)
}

// setAttr changes an open's file or stream, and leaves the times that the client has set or frozen through the open.
func (r *request) setAttr(o *open, ino vfs.Inode, u vfs.Update) error {
	keepsMtime := u.Has(vfs.FieldSize) && o.data.KeepMtime.Load()
	keepsChangeTime := !u.Has(vfs.FieldChangeTime) && o.settings.keepsChangeTime.Load()
	if keepsMtime || keepsChangeTime {
		attr, err := r.server.fs.GetAttr(r.ctx, ino)
		if err != nil {
			return err
		}
		if keepsMtime {
			u.Set |= vfs.FieldMtime
			u.Mtime = attr.Mtime
		}
		if keepsChangeTime {
			u.Set |= vfs.FieldChangeTime
			u.ChangeTime = cmp.Or(attr.ChangeTime, attr.Ctime)
		}
	}
	_, err := r.server.fs.SetAttr(r.ctx, &r.who, &vfs.SetAttr{Inode: ino, Update: u})
	return err
}

// setBasic follows MS-FSA, section 2.1.5.15.2. A write time that a client has set, or frozen, outlasts its writes.
func (r *request) setBasic(o *open, in *packet.Reader) error {
	const freeze, thaw = -1, -2
	var u vfs.Update
	given := map[vfs.Field]int64{}
	fields := []struct {
		set  vfs.Field
		time *vfs.Time
	}{
		{vfs.FieldBirth, &u.Birth},
		{vfs.FieldAtime, &u.Atime},
		{vfs.FieldMtime, &u.Mtime},
		{vfs.FieldChangeTime, &u.ChangeTime},
	}
	for _, field := range fields {
		t := int64(in.U64())
		given[field.set] = t
		if t < thaw {
			return packet.InvalidParameter
		}
		if t > 0 {
			u.Set |= field.set
			field.time.Sec, field.time.Nsec = packet.FromFileTime(packet.FileTime(t))
		}
	}
	// A zero ChangeTime means that there is none. One more nanosecond keeps
	// 1970 apart from that, and is too fine for a client to see.
	u.ChangeTime.Nsec++
	u.DOS = vfs.DOS(in.U32())
	u.DOSMask = r.settable(o, u.DOS)
	isFile := o.kind != vfs.Directory && o.kind != vfs.Symlink && o.stream == ""
	if u.DOS&attrDirectory != 0 && isFile || u.DOS&attrTemporary != 0 && o.kind == vfs.Directory {
		return packet.InvalidParameter
	}
	u.Set |= packet.If(u.DOS != 0, vfs.FieldDOS)
	if t := given[vfs.FieldMtime]; t != 0 {
		o.data.KeepMtime.Store(t >= freeze)
	}
	if t := given[vfs.FieldChangeTime]; t != 0 {
		o.settings.keepsChangeTime.Store(t >= freeze)
	}
	return r.update(o, u)
}

// settable returns the attributes that are stored when a client gives these.
func (r *request) settable(o *open, given vfs.DOS) vfs.DOS {
	switch {
	case o.file.Inode == r.share.Root:
		return settableAttrs &^ (attrHidden | attrSystem)
	case given&attrHidden != 0:
		return settableAttrs &^ impliedBy(r.refreshName(o))
	}
	return settableAttrs
}

// setValidDataLength has no effect: holes read as zeros, so all data is valid.
func (r *request) setValidDataLength(o *open, _ *packet.Reader) error {
	if o.kind != vfs.Regular {
		return packet.InvalidParameter
	}
	return nil
}

func (r *request) setSize(o *open, in *packet.Reader) error { return r.resize(o, in.U64()) }

func (r *request) resize(o *open, size uint64) error {
	if o.kind != vfs.Regular {
		return packet.InvalidParameter
	}
	return r.setAttr(o, o.data.Inode, vfs.Update{Set: vfs.FieldSize, Size: size})
}

// setAllocation reserves nothing. The size is rounded up to a cluster and remembered for
// the open, and truncates a file that is longer than that (MS-FSA, section 2.1.5.15.1).
func (r *request) setAllocation(o *open, in *packet.Reader) error {
	size := in.U64()
	if o.kind != vfs.Regular || size > vfs.MaxFileSize {
		return packet.InvalidParameter
	}
	size = roundUp(size)
	attr, err := r.server.fs.GetAttr(r.ctx, o.data.Inode)
	if err != nil {
		return err
	}
	if total, free := r.server.fs.Capacity(); total > 0 && size > allocationOf(&attr)+free {
		return vfs.ErrNoSpace
	}
	o.mu.Lock()
	o.allocation = size
	o.mu.Unlock()
	if size < attr.Size {
		return r.resize(o, size)
	}
	if attr.Claims.Has(claim.Cached) {
		_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, &claim.Contend{Open: o.data.Open.Open, Intent: claim.Resizing})
	}
	return err
}

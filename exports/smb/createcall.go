package smb

import (
	"bytes"
	"cmp"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

type disposition uint32

const (
	supersedeFile disposition = iota
	openOnly
	createOnly
	openOrCreate
	overwriteOnly
	overwriteOrCreate
)

func (d disposition) overwrites() bool { return d == supersedeFile || d >= overwriteOnly }
func (d disposition) creates() bool    { return d != openOnly && d != overwriteOnly }

// action is what a CREATE did.
type action uint32

const (
	superseded action = iota
	opened
	created
	overwritten
)

type options uint32

const (
	optDirectory     options = 0x1
	optWriteThrough  options = 0x2
	optNonDirectory  options = 0x40
	optDeleteOnClose options = 0x1000
	optBackupIntent  options = 0x4000
	optReparsePoint  options = 0x200000

	// optModes are those that FileModeInformation shows.
	optModes       options = 0x103e
	optUnsupported options = 0x102080
	optInvalid     options = 0xff000000
)

const (
	accessAudit   acl.Mask = 1 << 24
	accessMaximum acl.Mask = 1 << 25
	accessInvalid acl.Mask = 0x0ce0fe00

	attributesOnly = acl.ReadAttributes | acl.WriteAttributes | acl.Synchronize
	dataRights     = acl.ReadData | acl.WriteData | acl.AppendData | acl.Execute
)

// createCall is a CREATE (MS-SMB2, section 2.2.13).
type createCall struct {
	*request
	oplock      oplockLevel
	desired     acl.Mask
	attributes  vfs.DOS
	shares      claim.Use
	disposition disposition
	options     options
	wideName    []byte
	path        winname.Path
	// contexts are the data of its create contexts, by name.
	contexts map[string][]byte

	lease      leaseRequest
	durable    durableRequest
	descriptor acl.Descriptor
	xattrs     vfs.Xattrs
	// declined marks a replay that asks for no oplock, and so is told of none, whatever its open has.
	declined bool
}

func (r *request) parseCreate() (*createCall, error) {
	in := &r.in
	c := &createCall{request: r}
	in.Skip(1) // SecurityFlags
	c.oplock = oplockLevel(in.U8())
	impersonation := in.U32()
	in.Skip(16) // SmbCreateFlags and Reserved
	c.desired = acl.Mask(in.U32()).Specific()
	c.attributes = vfs.DOS(in.U32())
	shares := in.U32()
	c.shares = claim.Use(shares)
	c.disposition = disposition(in.U32())
	c.options = options(in.U32())
	c.wideName = in.Short()
	c.contexts = parseContexts(in, in.Long())
	if err := r.checkDecoded(); err != nil {
		return nil, err
	}
	if err := cmp.Or(c.parseLease(), c.parseDurable()); err != nil {
		return nil, err
	}
	if c.durable.reconnects { // The open that it resumes has the rest.
		return c, nil
	}
	const delegation = 3
	directory := c.options&optDirectory != 0
	switch {
	case impersonation > delegation:
		return nil, packet.BadImpersonationLevel
	case shares > 7,
		c.disposition > overwriteOrCreate,
		c.options&optInvalid != 0,
		bytes.HasPrefix(c.wideName, []byte{'\\', 0}),
		directory && (c.options&optNonDirectory != 0 || c.disposition.overwrites() || c.attributes&attrTemporary != 0):
		return nil, packet.InvalidParameter
	case c.options&optUnsupported != 0:
		return nil, packet.NotSupported
	case c.desired == 0,
		c.desired&accessInvalid != 0,
		c.options&optDeleteOnClose != 0 && c.desired&(acl.Delete|accessMaximum) == 0:
		return nil, packet.AccessDenied
	}
	return c, c.parseRest()
}

func (c *createCall) parseRest() (err error) {
	c.path, err = winname.Parse(c.wideName)
	if err != nil {
		return err
	}
	if last := len(c.path.Names) - 1; last >= 0 {
		c.attributes &^= impliedBy(c.path.Names[last])
	}
	if _, snapshot := c.contexts["TWrp"]; snapshot {
		return packet.NameNotFound
	}
	if c.path.Data && c.options&optDirectory != 0 {
		return packet.NotADirectory
	}
	c.options |= packet.If(c.path.Index, optDirectory) | packet.If(c.path.Data && c.path.Stream == "", optNonDirectory)
	if raw := c.contexts["SecD"]; raw != nil {
		c.descriptor, err = acl.ParseDescriptor(raw)
		if err != nil {
			return err
		}
	}
	c.xattrs, err = parseXattrs(c.contexts["ExtA"])
	return err
}

func parseContexts(in *packet.Reader, rest []byte) map[string][]byte {
	if rest == nil {
		return nil
	}
	contexts := map[string][]byte{}
	for !in.Bad {
		r := packet.Reader{Message: rest}
		next := int(r.U32())
		name := r.Short()
		r.Skip(2) // Reserved
		dataAt := int(r.U16())
		dataSize := int(r.U32())
		contexts[string(name)] = r.Slice(dataAt, dataSize)
		in.Bad = r.Bad || len(name) < 4 || next%8 != 0 || next > 0 && next < r.At
		if next == 0 {
			break
		}
		rest = rest[min(next, len(rest)):]
	}
	return contexts
}

// contextList is the create contexts of a reply.
type contextList struct {
	packet.Writer
	last int
}

func (l *contextList) add(name string, put func(*packet.Writer)) {
	const nameAt, dataAt = 16, 24
	var data packet.Writer
	put(&data)
	if l.Len() > 0 {
		l.Align(8)
		l.Patch32(l.last, l.Len()-l.last)
	}
	l.last = l.Len()
	l.U16(0, 0, nameAt, uint16(len(name)), 0, dataAt)
	l.U32(uint32(data.Len()))
	l.Raw([]byte(name))
	l.Align(8)
	l.Raw(data.Bytes)
}

// respond writes the reply. rights are all that the user has to the file.
func (c *createCall) respond(o *open, attr *vfs.Attr, rights acl.Mask) {
	const fixedSize = 88
	var contexts contextList
	if _, asked := c.contexts["MxAc"]; asked {
		contexts.add("MxAc", func(w *packet.Writer) { w.U32(uint32(packet.Success), uint32(rights)) })
	}
	if _, asked := c.contexts["QFid"]; asked {
		contexts.add("QFid", func(w *packet.Writer) { w.U64(uint64(attr.Inode), uint64(c.share.ID), 0, 0) })
	}
	level := c.answerLease(o, &contexts)
	c.answerDurable(o, &contexts)
	c.answerApple(&contexts)
	w := &c.out
	w.U16(fixedSize+1, uint16(level))
	w.U32(uint32(o.Action))
	putSummary(w, new(c.shownThrough(o, *attr)))
	w.U32(0)
	w.FileID(o.id)
	w.U32(packet.If[uint32](contexts.Len() > 0, packet.HeaderSize+fixedSize), uint32(contexts.Len()))
	w.Raw(contexts.Bytes)
}

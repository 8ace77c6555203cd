package vfs

import (
	"cmp"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Action is what has happened to a name. The values are those of MS-FSCC, section 2.7.1.
type Action uint8

// The actions. The last two are ours.
const (
	Added Action = iota + 1
	Removed
	Modified
	RenamedFrom
	RenamedTo
	StreamAdded
	StreamRemoved
	StreamModified
	// Doomed is for a watched directory that is about to be deleted, or has been.
	Doomed Action = 0x80
	// Overflowed means that changes may have been missed.
	Overflowed Action = 0x81
)

// Aspects are the things about a file that can change, numbered as SMB's filter is.
type Aspects uint16

// The aspects.
const (
	FileName Aspects = 1 << iota
	DirName
	Attributes
	Size
	Mtime
	Atime
	Birth
	ExtendedAttributes
	Security
	StreamName
	StreamSize
	StreamData
)

// renamedAspects are those that Windows reports of a renamed file, to a watch that does not hear of names.
const renamedAspects = Attributes | Birth

var aspectsOfFields = map[Field]Aspects{
	FieldMode | FieldUID | FieldGID | FieldACL: Security,
	FieldSize:                  Size | Mtime,
	FieldAtime | FieldAtimeNow: Atime,
	FieldMtime | FieldMtimeNow: Mtime,
	FieldBirth:                 Birth,
	FieldDOS:                   Attributes,
	FieldXattrs:                ExtendedAttributes,
}

// event is a change as its head knows it: to a name, or if Dir is zero to an inode.
type event struct {
	Share   ShareID
	Dir     Inode
	Name    string
	Inode   Inode
	Hidden  bool // the inode is a named stream, or a directory of them
	Action  Action
	Aspects Aspects

	// The rest is for directories' leases, and is sent only from format 2. Without it they are broken more often.
	origin
	// Parent is the directory that has the inode's only name, or zero.
	Parent Inode
}

// origin is the open through which a change was made.
type origin struct {
	Lease       claim.Key
	ParentLease claim.ParentKey
	// Unflushed marks writes that the open will announce again when it is flushed or closed.
	Unflushed bool
}

// originOf takes a handle that may be nil.
func originOf(h *Handle) origin {
	if h == nil {
		return origin{}
	}
	return origin{Lease: h.Lease.Key, ParentLease: h.Lease.Parent}
}

// ofStream turns an event among a file's named streams into one about the file (MS-FSA, section 2.1.5.1.2).
func (e *event) ofStream() {
	switch e.Action {
	case Added, RenamedTo:
		e.Action, e.Aspects = StreamAdded, StreamName
	case Removed, RenamedFrom:
		e.Action, e.Aspects = StreamRemoved, StreamName
	default:
		e.Action, e.Aspects = StreamModified, StreamSize|StreamData
	}
}

// showsInListing reports whether the event is a change to the attributes that a directory lists.
func (e *event) showsInListing() bool {
	return e.Action == Modified && e.Dir == 0 && !e.Hidden && !e.Unflushed
}

func (e *event) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &e.Share)
	wire.Uint(c, 2, &e.Dir)
	wire.Bytes(c, 3, &e.Name)
	wire.Uint(c, 4, &e.Inode)
	wire.Bool(c, 5, &e.Hidden)
	wire.Uint(c, 6, &e.Action)
	wire.Uint(c, 7, &e.Aspects)
	wire.Uint(c, wire.FirstSkippable, &e.Parent)
	wire.Bytes(c, wire.FirstSkippable+1, &e.Lease)
	wire.Bytes(c, wire.FirstSkippable+2, &e.ParentLease)
	wire.Bool(c, wire.FirstSkippable+3, &e.Unflushed)
}

// modification is the event of a change to an inode. No watch is told of one that has no aspects.
func modification(a *Attr, aspects Aspects, from origin) event {
	e := event{Share: a.Share, Inode: a.Inode, Hidden: a.Hidden, Action: Modified, Aspects: aspects, origin: from}
	switch {
	case a.Nameless:
		e.Parent = a.Inode // No directory lists it.
	case a.Type == Directory || a.Names() == 1:
		e.Parent = a.Parent
	}
	return e
}

// eventsOf describes a command that has succeeded.
func eventsOf(op metadata.Op, reply *Reply, from origin) (events []event) {
	node := &reply.Node.After
	add := func(action Action, dir Inode, name string, aspects Aspects) {
		events = append(events, event{
			Share:   cmp.Or(reply.Dir.After.Share, node.Share),
			Dir:     dir,
			Name:    name,
			Inode:   node.Inode,
			Hidden:  node.Hidden,
			Action:  action,
			Aspects: aspects,
			origin:  from,
		})
	}
	naming := FileName
	if node.Type == Directory {
		naming = DirName
	}
	switch op := op.(type) {
	case *Create:
		if reply.Dir.Before != (Stamp{}) {
			add(Added, op.Dir, op.Name, naming)
		} else if reply.Node.Before != (Stamp{}) {
			events = append(events, modification(node, Size|Mtime, from))
		}
	case *Link:
		add(Added, op.Dir, op.Name, naming)
	case *Remove:
		add(Removed, op.Dir, op.Name, naming)
		if op.IsDir {
			add(Doomed, 0, "", 0)
		}
	case *Rename:
		left, arrived := Removed, Added
		if op.Dir == op.ToDir {
			left, arrived = RenamedFrom, RenamedTo
		}
		if node.Known() {
			add(left, op.Dir, op.Name, naming)
			add(arrived, op.ToDir, op.ToName, naming)
		}
		switch {
		case reply.Replaced.Known(): // To one that watches the name, all else has changed (MS-FSA, section 2.1.5.15.12).
			add(Modified, op.ToDir, op.ToName, Attributes|Size|Mtime|Atime|Birth|ExtendedAttributes|Security)
		case node.Type == Regular && !node.Hidden:
			add(Modified, op.ToDir, op.ToName, renamedAspects)
		}
	case *SetAttr:
		var aspects Aspects
		for fields, aspect := range aspectsOfFields {
			if op.Update.Has(fields) {
				aspects |= aspect
			}
		}
		if op.Update.Set != 0 {
			events = append(events, modification(node, aspects, from))
		}
	case *metadata.Write, *metadata.Punch:
		events = append(events, modification(node, Size|Mtime, from))
	case *metadata.Claim:
		if node.Type == Directory && node.Claims.Has(claim.Doomed) {
			add(Doomed, 0, "", 0)
		}
	}
	return events
}

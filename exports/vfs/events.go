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
}

func (e *event) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &e.Share)
	wire.Uint(c, 2, &e.Dir)
	wire.Bytes(c, 3, &e.Name)
	wire.Uint(c, 4, &e.Inode)
	wire.Bool(c, 5, &e.Hidden)
	wire.Uint(c, 6, &e.Action)
	wire.Uint(c, 7, &e.Aspects)
}

// eventsOf describes a command that has succeeded.
func eventsOf(op metadata.Op, reply *Reply) (events []event) {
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
			add(Modified, 0, "", Size|Mtime)
		}
	case *Link:
		add(Added, op.Dir, op.Name, naming)
	case *Remove:
		add(Removed, op.Dir, op.Name, naming)
		if op.IsDir {
			add(Doomed, 0, "", 0)
		}
	case *Rename:
		from, to := Removed, Added
		if op.Dir == op.ToDir {
			from, to = RenamedFrom, RenamedTo
		}
		if node.Known() {
			add(from, op.Dir, op.Name, naming)
			add(to, op.ToDir, op.ToName, naming)
		}
		if node.Type == Regular { // NTFS says so too, and programs that watch only attributes count on it.
			add(Modified, op.ToDir, op.ToName, Attributes|Birth)
		}
	case *SetAttr:
		var aspects Aspects
		for fields, aspect := range aspectsOfFields {
			if op.Update.Has(fields) {
				aspects |= aspect
			}
		}
		add(Modified, 0, "", aspects)
	case *metadata.Write, *metadata.Punch:
		add(Modified, 0, "", Size|Mtime)
	case *metadata.Claim:
		if node.Type == Directory && node.Claims.Has(claim.Doomed) {
			add(Doomed, 0, "", 0)
		}
	}
	return events
}

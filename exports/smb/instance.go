package smb

import (
	"cmp"
	"errors"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// The names of the create contexts of MS-SMB2, sections 2.2.13.2.13 and 15.
const (
	instanceContext = "\x45\xbc\xa6\x6a\xef\xa7\xf7\x4a\x90\x08\xfa\x46\x2e\x14\x4d\x74"
	versionContext  = "\xb9\x82\xd0\xb7\x3b\x56\x07\x4f\xa0\x7b\x52\x4a\x81\x16\xa0\x10"
)

// appInstance names a clustered program, such as a virtual machine. When that
// fails over to another client, it takes its files from the one that it has left.
type appInstance struct {
	ID        string // empty if there is none
	Versioned bool
	High, Low uint64
}

func (a *appInstance) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &a.ID)
	wire.Bool(c, 2, &a.Versioned)
	wire.Uint(c, 3, &a.High)
	wire.Uint(c, 4, &a.Low)
}

// supersedes reports whether a is a later run of the program than old.
func (a *appInstance) supersedes(old *appInstance) bool {
	return !old.Versioned || a.Versioned && cmp.Or(cmp.Compare(a.High, old.High), cmp.Compare(a.Low, old.Low)) > 0
}

func (c *createCall) parseInstance() error {
	data, given := c.contexts[instanceContext]
	if !given || c.conn.Dialect < packet.SMB300 {
		return nil
	}
	instance := &c.durable.instance
	in := packet.Reader{Message: data}
	in.Skip(4) // StructureSize and Reserved
	instance.ID = string(in.Bytes(len(packet.GUID{})))
	version := packet.Reader{Message: c.contexts[versionContext]}
	if version.Message != nil && c.conn.Dialect >= packet.SMB311 {
		version.Skip(8) // StructureSize, Reserved and Padding
		instance.Versioned = true
		instance.High = version.U64()
		instance.Low = version.U64()
	}
	if in.Bad || version.Bad {
		return packet.InvalidParameter
	}
	return nil
}

// closeEarlierInstances ends the opens of a name that the same program made from another client (section 3.3.5.9.13).
func (c *createCall) closeEarlierInstances(place *vfs.Place) error {
	instance := &c.durable.instance
	file := place.Leaf()
	if instance.ID == "" || !file.Attr.Claims.Has(claim.Any) || !c.rightsAt(place).Has(acl.AllRead) {
		return nil
	}
	table, _, err := c.server.fs.Claims(c.ctx, file.Inode)
	if err != nil {
		return err
	}
	for _, o := range table.Opens {
		var earlier resumeState
		if wire.Decode([]byte(o.Context), &earlier) != nil ||
			earlier.Instance.ID != instance.ID || earlier.Client == c.conn.client.guid || o.Name != nameAt(place) {
			continue
		}
		changes := earlier.Access & (acl.WriteData | acl.AppendData | acl.Delete)
		if earlier.User != c.session.user.Load().serial && !c.rightsAt(place).Has(changes) {
			continue // Another user takes over only what it could have opened.
		}
		if !instance.supersedes(&earlier.Instance) {
			return packet.FileForcedClosed
		}
		_, err := c.server.fs.Claim(c.ctx, &c.who, file.Inode, &claim.Evict{Open: o.Open})
		if err != nil && !errors.Is(err, claim.ErrClosed) {
			return err
		}
	}
	return nil
}

package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// claimFor returns the claim that an open makes.
func (c *createCall) claimFor(o *open, kind vfs.Type, name claim.Name) *claim.Opening {
	uses := packet.If(o.Access&(acl.ReadData|acl.Execute) != 0, claim.Read) |
		packet.If(o.Access&(acl.WriteData|acl.AppendData) != 0, claim.Write) |
		packet.If(o.Access&acl.Delete != 0, claim.Delete)
	overwrites := o.Action == overwritten || o.Action == superseded
	a := &claim.Opening{
		Open: claim.Open{
			Owner:         claim.Owner{Client: c.conn.peer.Addr()},
			User:          o.user.String(),
			Name:          name,
			DeleteOnClose: c.options&optDeleteOnClose != 0,
			Uses:          uses,
			Denies:        packet.If(uses != 0, ^c.shares&(claim.Read|claim.Write|claim.Delete)),
			Passive:       attributesOnly.Has(o.Access) && !overwrites,
		},
		Overwrite: overwrites,
		Gentle:    (attributesOnly | acl.ReadControl).Has(o.Access) && !overwrites,
	}
	switch kind {
	case vfs.Regular:
		a.Lease = c.wantedLease(a.Open.Passive && o.Action == opened)
	case vfs.Directory:
		a.Lease = c.wantedDirectoryLease()
	default:
	}
	if o.stream == "" {
		c.makeDurable(o, &a.Open)
	}
	return a
}

package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Via is the open through which a call is made. Its head checked the caller's
// rights to that inode when it was opened. Open is zero for one that is not in the lock table.
type Via struct {
	Inode id.Inode
	Open  claim.Number
	// Advisory opens are those of POSIX, and meet other clients as calls without an open do.
	Advisory bool
}

// Fields implements wire.Message.
func (v *Via) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &v.Inode)
	wire.Uint(c, 2, &v.Open)
	wire.Bool(c, 3, &v.Advisory)
}

// Contention returns what must not be in the way of a call that is made via v.
func (v Via) Contention(ino id.Inode, intent claim.Intent) *claim.Contend {
	c := &claim.Contend{Intent: intent, Stateful: v.Inode != 0 && !v.Advisory}
	if v.Inode == ino {
		c.Open = v.Open
	}
	return c
}

// Credential returns c as a lock table keeps it.
func (c *Cred) Credential() claim.Credential {
	// The first byte tells root, whose fields are all zero, from nobody.
	return claim.Credential(wire.Append([]byte{0}, c))
}

// CredOf reverses Cred.Credential. The empty credential is nobody's.
func CredOf(kept claim.Credential) (c Cred, known bool) {
	known = kept != "" && wire.Decode([]byte(kept[1:]), &c) == nil
	return c, known
}

// Claim changes an inode's lock table, and fills in Node and Outcome.
type Claim struct {
	Inode  id.Inode
	Action claim.Action
	// Insists means that the head repeats the call under one CallID until its outcome is final. A refusal
	// is final only if the head has Vetted the holder that is in the way, which may otherwise be dead.
	Insists bool
	Vetted  claim.Holder
}

func (o *Claim) Target() id.Inode { return o.Inode }
func (o *Claim) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Variant(c, 2, claim.Actions, &o.Action)
	wire.Bool(c, 4, &o.Insists)
	wire.Nested(c, 5, &o.Vetted)
}

// GetClaims fills in Node, and Claimed with the inode's table.
type GetClaims struct {
	Inode id.Inode
}

func (o *GetClaims) Target() id.Inode     { return o.Inode }
func (*GetClaims) query()                 {}
func (o *GetClaims) Fields(c *wire.Codec) { wire.Uint(c, 1, &o.Inode) }

// AwaitClaims fills in Node once an inode's table is past a serial, or after about a second.
type AwaitClaims struct {
	Inode  id.Inode
	Serial uint64
}

func (o *AwaitClaims) Target() id.Inode { return o.Inode }
func (*AwaitClaims) query()             {}
func (o *AwaitClaims) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Inode)
	wire.Uint(c, 2, &o.Serial)
}

// ListClaims fills in Claimed and More with a page of a rank's tables, in order of inode.
type ListClaims struct {
	Rank  id.Rank
	After id.Inode
}

func (*ListClaims) Target() id.Inode     { return 0 }
func (o *ListClaims) Addressee() id.Rank { return o.Rank }
func (*ListClaims) query()               {}
func (o *ListClaims) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Rank)
	wire.Uint(c, 2, &o.After)
}

// Claimed is an inode's lock table.
type Claimed struct {
	Inode id.Inode
	Table claim.Table
}

// Fields implements wire.Message.
func (cl *Claimed) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &cl.Inode)
	wire.Nested(c, 2, &cl.Table)
}

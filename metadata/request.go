package metadata

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Op is one operation on the namespace.
type Op interface {
	wire.Message
	// Target is the inode whose rank carries the operation out. Without one, that
	// is rank 0 unless the sender names another.
	Target() id.Inode
}

// Query is an Op that changes nothing, and so needs no log entry.
type Query interface {
	Op
	query()
}

// Addressed is an Op that has no target, and names its rank.
type Addressed interface {
	Op
	Addressee() id.Rank
}

// CallID tells a command from every other for ten minutes. A rank answers a
// command that it has already carried out with the reply that it gave then.
type CallID string

// Request is an operation and who asks for it.
type Request struct {
	// From is the head that asks and its current epoch. It is zero for a
	// rank's own housekeeping.
	From Grant
	Call CallID
	Cred Cred
	Op   Op
	Via  Via
	// Borrowed is set by the target's leader.
	Borrowed Borrowed
	Disposal Disposal
	// Patient means that the head will repeat the call if there is no space, so that refusal is not kept as its result.
	Patient bool
	// ParentLease is the caller's lease on a directory that the command changes, which is not broken. It needs format 2.
	ParentLease claim.ParentKey
}

// ops numbers the operations, in logs and messages.
var ops = wire.NewVariants(map[wire.Kind]Op{
	1:  &GetAttr{},
	2:  &Lookup{},
	3:  &ReadDir{},
	4:  &Map{},
	5:  &ReadLink{},
	6:  &Heartbeat{},
	7:  &Recall{},
	8:  &Judge{},
	9:  &Trace{},
	10: &ListSplits{},
	11: &ListHeads{},
	12: &Resolve{},
	13: &Migrate{},
	14: &Walk{},
	15: &GetXattrs{},
	16: &Create{},
	17: &Link{},
	18: &Remove{},
	19: &Rename{},
	20: &SetAttr{},
	21: &Write{},
	22: &MakeRoot{},
	23: &RemoveRoot{},
	24: &Punch{},
	25: &MakeStreams{},
	26: &Fragments{},
	27: &Rewrite{},
	28: &Neighbours{},
	32: &Attach{},
	33: &Acquire{},
	34: &HandOver{},
	35: &Return{},
	36: &Fence{},
	37: &LearnHeads{},
	38: &Enlist{},
	39: &Leave{},
	48: &AddInodes{},
	49: &Trim{},
	50: &Collected{},
	51: &Discard{},
	64: &Lend{},
	65: &Settle{},
	66: &Conclude{},
	67: &Admit{},
	68: &Stage{},
	69: &Depart{},
	70: &Mark{},
	71: &Freeze{},
	72: &Switch{},
	73: &Sweep{},
	74: &Pin{},
	75: &Rejoin{},
	76: &Forget{},
	77: &Forgotten{},
	80: &Claim{},
	81: &GetClaims{},
	82: &AwaitClaims{},
	83: &ListClaims{},

	96:  &GetUsage{},
	97:  &ListTrash{},
	98:  &Purge{},
	99:  &Retrieve{},
	100: &LetGo{},
})

// Fields implements wire.Message.
func (r *Request) Fields(c *wire.Codec) {
	wire.Variant(c, 1, ops, &r.Op)
	wire.Nested(c, 3, &r.From)
	wire.Bytes(c, 4, &r.Call)
	wire.Nested(c, 5, &r.Cred)
	wire.Nested(c, 6, &r.Borrowed)
	wire.Nested(c, 7, &r.Via)
	wire.Nested(c, 8, &r.Disposal)
	wire.Bool(c, 9, &r.Patient)
	wire.Bytes(c, 10, &r.ParentLease)
}

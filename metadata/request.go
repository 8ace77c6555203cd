package metadata

import (
	"fmt"
	"reflect"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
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
	// Borrowed is set by the target's leader.
	Borrowed Borrowed
}

// opKind is an operation's number in logs and messages.
type opKind uint8

var newOp = map[opKind]func() Op{
	1:  blank[GetAttr],
	2:  blank[Lookup],
	3:  blank[ReadDir],
	4:  blank[Map],
	5:  blank[ReadLink],
	6:  blank[Heartbeat],
	7:  blank[Recall],
	8:  blank[Judge],
	9:  blank[Trace],
	10: blank[ListSplits],
	11: blank[ListHeads],
	12: blank[Resolve],
	13: blank[Migrate],
	16: blank[Create],
	17: blank[Link],
	18: blank[Remove],
	19: blank[Rename],
	20: blank[SetAttr],
	21: blank[Write],
	22: blank[MakeRoot],
	23: blank[RemoveRoot],
	32: blank[Attach],
	33: blank[Acquire],
	34: blank[HandOver],
	35: blank[Return],
	36: blank[Fence],
	37: blank[LearnHeads],
	48: blank[AddInodes],
	49: blank[Trim],
	50: blank[Collected],
	64: blank[Lend],
	65: blank[Settle],
	66: blank[Conclude],
	67: blank[Admit],
	68: blank[Stage],
	69: blank[Depart],
	70: blank[Mark],
	71: blank[Freeze],
	72: blank[Switch],
	73: blank[Sweep],
	74: blank[Pin],
	75: blank[Rejoin],
	76: blank[Forget],
	77: blank[Forgotten],
}

func blank[T any, P interface {
	*T
	Op
}]() Op {
	return P(new(T))
}

var kindOf = func() map[reflect.Type]opKind {
	kinds := make(map[reflect.Type]opKind, len(newOp))
	for kind, create := range newOp {
		kinds[reflect.TypeOf(create())] = kind
	}
	return kinds
}()

// Fields implements wire.Message.
func (r *Request) Fields(c *wire.Codec) {
	kind := kindOf[reflect.TypeOf(r.Op)]
	wire.Uint(c, 1, &kind)
	if c.Decoding() {
		create, known := newOp[kind]
		if !known {
			c.Fail(fmt.Errorf("operation %d was %w", kind, wire.ErrNewer))
			return
		}
		r.Op = create()
	}
	wire.Nested(c, 2, r.Op)
	wire.Nested(c, 3, &r.From)
	wire.Bytes(c, 4, &r.Call)
	wire.Nested(c, 5, &r.Cred)
	wire.Nested(c, 6, &r.Borrowed)
}

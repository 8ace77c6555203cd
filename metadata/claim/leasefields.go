package claim

import "github.com/nasd-project/nasd/coordination/wire"

func (l *Lease) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &l.Key)
	wire.Bool(c, 2, &l.Oplock)
	wire.Bool(c, 3, &l.Counted)
	wire.Uint(c, 4, &l.Epoch)
	wire.Uint(c, 5, &l.State)
	wire.Bool(c, 6, &l.Breaking)
	wire.Uint(c, 7, &l.Asked)
	wire.Uint(c, 8, &l.Needed)
	wire.Int(c, 9, &l.Deadline)
	wire.Bool(c, 10, &l.Told)
	wire.Uint(c, 11, &l.Serial)
	wire.Bool(c, 12, &l.Directory)
	wire.Bytes(c, 13, &l.Parent)
}

func (b *Break) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &b.Holder)
	wire.Uint(c, 2, &b.Open)
	wire.Nested(c, 3, &b.Lease)
	wire.Bool(c, 4, &b.Evicted)
}

func (a *Told) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &a.Lease)
	wire.Uint(c, 2, &a.Serial)
}

func (a *Acknowledge) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &a.Lease)
	wire.Uint(c, 2, &a.State)
}

func (a *Outdate) Fields(c *wire.Codec) {
	wire.Bytes(c, 1, &a.Only)
	wire.Bytes(c, 2, &a.Except)
}

func (a *Contend) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Uint(c, 2, &a.Intent)
	wire.Bool(c, 3, &a.Stateful)
	wire.Nested(c, 4, &a.Range)
}

package claim

import "github.com/nasd-project/nasd/coordination/wire"

// The stored forms. Their numbers never change, and are never reused.

// Actions are all the actions.
var Actions = wire.NewVariants(map[wire.Kind]Action{
	1: &Tidy{}, 2: &Opening{}, 3: &Close{}, 4: &Resume{}, 5: &Soil{}, 6: &Doom{}, 7: &Evict{},
	8: &Told{}, 9: &Acknowledge{}, 10: &Contend{}, 11: &LockRanges{}, 12: &UnlockRanges{}, 13: &Posix{},
	14: &Dispose{}, 15: &Spare{}, 16: &MakeResilient{}, 17: &Outdate{},
})

func (*Tidy) Fields(*wire.Codec) {}

func (h *Holder) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &h.Head)
	wire.Uint(c, 2, &h.Epoch)
}

func (n *Name) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &n.Dir)
	wire.Bytes(c, 2, &n.Name)
}

func (o *Owner) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Open)
	wire.Binary(c, 2, &o.Client)
	wire.Bytes(c, 3, &o.Host)
	wire.Bytes(c, 4, &o.Process)
}

func (o *Open) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &o.Owner)
	wire.Nested(c, 2, &o.Holder)
	wire.Bytes(c, 3, &o.User)
	wire.Uint(c, 4, &o.Uses)
	wire.Uint(c, 5, &o.Denies)
	wire.Bool(c, 6, &o.Passive)
	wire.Bytes(c, 7, &o.Lease)
	wire.Nested(c, 8, &o.Name)
	wire.Bool(c, 9, &o.DeleteOnClose)
	wire.Uint(c, 10, &o.Durability)
	wire.Int(c, 11, &o.Timeout)
	wire.Int(c, 12, &o.Expires)
	wire.Bool(c, 13, &o.Dirty)
	wire.Bytes(c, 14, &o.Token)
	wire.Bytes(c, 15, &o.Context)
	wire.Bytes(c, 16, &o.Sequences)
	wire.Bytes(c, 17, &o.Deleter)
}

func (r *Range) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &r.Offset)
	wire.Uint(c, 2, &r.Length)
}

func (l *Lock) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &l.Owner)
	wire.Nested(c, 2, &l.Range)
	wire.Bool(c, 3, &l.Exclusive)
	wire.Bool(c, 4, &l.Offered)
	wire.Uint(c, 5, &l.Boot)
	wire.Nested(c, 6, &l.Holder)
}

func (t *Table) Fields(c *wire.Codec) {
	wire.List(c, 1, &t.Opens)
	wire.List(c, 2, &t.Leases)
	wire.List(c, 3, &t.Locks)
	wire.Nested(c, 4, &t.Doomed)
	wire.List(c, 5, &t.Pending)
}

func (p *PendingDelete) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &p.Name)
	wire.Bytes(c, 2, &p.By)
}

func (s *Summary) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Serial)
	wire.Uint(c, 2, &s.Kinds)
}

func (o *Outcome) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &o.Refusal)
	wire.Nested(c, 2, &o.Open)
	wire.Nested(c, 3, &o.Lease)
	wire.Nested(c, 4, &o.Blocker)
	wire.Nested(c, 5, &o.Conflict)
	wire.List(c, 6, &o.Breaks)
	wire.Nested(c, 7, &o.Bury)
}

func (s *Sequence) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &s.Bucket)
	wire.Uint(c, 2, &s.Number)
}

func (a *Opening) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.Open)
	wire.Nested(c, 2, &a.Lease)
	wire.Bool(c, 3, &a.Overwrite)
	wire.Bool(c, 4, &a.Gentle)
	wire.Bool(c, 5, &a.Waited)
}

func (a *Close) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Bool(c, 2, &a.Park)
	wire.Bytes(c, 3, &a.Context)
}

func (a *Resume) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Bytes(c, 2, &a.Token)
}

func (a *Soil) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Bool(c, 2, &a.Dirty)
}

func (a *Doom) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.Name)
}

func (a *Dispose) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Bool(c, 2, &a.Delete)
}

func (a *Spare) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.Name)
}

func (a *MakeResilient) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Int(c, 2, &a.Timeout)
	wire.Bytes(c, 3, &a.Context)
}

func (a *Evict) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Binary(c, 2, &a.Client)
	wire.Bytes(c, 3, &a.Host)
	wire.Bytes(c, 4, &a.Process)
	wire.Uint(c, 5, &a.Boot)
}

func (a *LockRanges) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Nested(c, 2, &a.Sequence)
	wire.List(c, 3, &a.Locks)
}

func (a *UnlockRanges) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Open)
	wire.Nested(c, 2, &a.Sequence)
	wire.List(c, 3, &a.Ranges)
}

func (a *Posix) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Verb)
	wire.Nested(c, 2, &a.Lock)
}

package smb

import (
	"cmp"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	defaultDurability = time.Minute
	maxDurability     = 5 * time.Minute
	flagPersistent    = 2
	// A head that has lost its client may take this long to notice, and to park its opens.
	parkingTime = 2 * time.Second
)

// resumeState is what a head must know of an open to resume it. The rank keeps it for a durable one.
type resumeState struct {
	Access  acl.Mask
	Options options
	Action  action
	Client  packet.GUID
	User    account.Serial
	// These need format 2.
	Role     vfs.Role // its user's, which may be the reason for its Access
	Instance appInstance
	Progress progress
}

// progress is what an open's requests have changed, as it was when the open was parked.
type progress struct {
	Position, Allocation uint64
	KeepMtime            bool
}

func (p *progress) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.Position)
	wire.Uint(c, 2, &p.Allocation)
	wire.Bool(c, 3, &p.KeepMtime)
}

func (m *resumeState) Fields(c *wire.Codec) {
	client := m.Client[:]
	wire.Uint(c, 1, &m.Access)
	wire.Uint(c, 2, &m.Options)
	wire.Uint(c, 3, &m.Action)
	wire.Bytes(c, 4, &client)
	wire.Uint(c, 5, &m.User)
	wire.Nested(c, 6, &m.Instance)
	wire.Nested(c, 7, &m.Progress)
	wire.Uint(c, 8, &m.Role)
	copy(m.Client[:], client)
}

// stateToResume encodes the open's resumeState.
func (o *open) stateToResume(p progress) string {
	state := o.resumeState
	state.User = o.user.serial
	state.Progress = p
	return string(wire.Append(nil, &state))
}

// park leaves a durable open for its client to resume, if that is possible.
func (o *open) park() error {
	if o.tree.session.server.cluster.State().Format() < wire.Format2 {
		return o.data.Close(true)
	}
	o.mu.Lock()
	made := progress{Position: o.position, Allocation: o.allocation, KeepMtime: o.data.KeepMtime.Load()}
	o.mu.Unlock()
	return o.data.Park(o.stateToResume(made))
}

// durableRequest is the create contexts of MS-SMB2, sections 2.2.13.2.3, 4, 11 and 12.
type durableRequest struct {
	asks, reconnects bool
	// v2 names the open by a GUID.
	v2, persistent bool
	guid           packet.GUID
	timeout        time.Duration
	file           packet.FileID
	instance       appInstance
}

func (c *createCall) parseDurable() error {
	d := &c.durable
	count := 0
	malformed := false
	context := func(name string, size int) *packet.Reader {
		data, present := c.contexts[name]
		if !present {
			return nil
		}
		count++
		malformed = malformed || len(data) != size
		return &packet.Reader{Message: data}
	}
	if in := context("DHnC", 16); in != nil {
		d.reconnects = true
		d.file = in.FileID()
	} else {
		d.asks = context("DHnQ", 16) != nil
	}
	if in := context("DH2Q", 32); in != nil {
		d.timeout = time.Duration(in.U32()) * time.Millisecond
		d.persistent = in.U32()&flagPersistent != 0
		in.Skip(8)
		d.asks = true
		d.v2 = true
		d.guid = in.GUID()
	}
	if in := context("DH2C", 36); in != nil {
		d.reconnects = true
		d.v2 = true
		d.file = in.FileID()
		d.guid = in.GUID()
	}
	if count > 1 || malformed {
		return packet.InvalidParameter
	}
	return c.parseInstance()
}

func (d *durableRequest) token() string { return packet.If(d.guid != packet.GUID{}, string(d.guid[:])) }

func (c *createCall) makeDurable(o *open, claimed *claim.Open) {
	if !c.durable.asks || !c.session.hasKey {
		return
	}
	if c.state.Format() >= wire.Format2 {
		o.Instance = c.durable.instance
	}
	claimed.Timeout = min(cmp.Or(c.durable.timeout, defaultDurability), maxDurability)
	claimed.Token = c.durable.token()
	claimed.Context = o.stateToResume(progress{})
	if c.durable.persistent && c.share.ContinuouslyAvailable {
		claimed.Durability = claim.Persistent
		return
	}
	claimed.Durability = claim.Durable
	// A file that is created or overwritten is about to be written, so marking it dirty now saves a command.
	claimed.Dirty = o.Action != opened && claimed.Uses&claim.Write != 0 && !c.share.ContinuouslyAvailable
}

func (c *createCall) answerDurable(o *open, contexts *contextList) {
	switch {
	case o.data == nil || o.data.Open.Durability == 0 || !c.durable.asks || c.durable.reconnects:
	case c.declined && o.data.Open.Durability != claim.Persistent:
	case c.durable.v2:
		granted := &o.data.Open
		contexts.add("DH2Q", func(w *packet.Writer) {
			w.U32(uint32(granted.Timeout.Milliseconds()))
			w.U32(packet.If[uint32](granted.Durability == claim.Persistent, flagPersistent))
		})
	default:
		contexts.add("DHnQ", func(w *packet.Writer) { w.U64(0) })
	}
}

// reconnect follows sections 3.3.5.9.7 and 12.
func (c *createCall) reconnect() error {
	ino := vfs.Inode(c.durable.file.Persistent >> claim.NumberBits)
	number := claim.Number(c.durable.file.Persistent % (1 << claim.NumberBits))
	if ino == 0 {
		return packet.NameNotFound
	}
	table, attr, err := c.server.fs.Claims(c.ctx, ino)
	switch {
	case errors.Is(err, vfs.ErrStale):
		return packet.NameNotFound
	case err != nil:
		return err
	case attr.Share != c.share.ID && attr.Viewed == 0, table.Open(number) == nil:
		return packet.NameNotFound
	}
	return c.resume(ino, table, table.Open(number))
}

// resume makes a parked open this head's, if the request matches it and comes from its user.
func (c *createCall) resume(ino vfs.Inode, table *claim.Table, parked *claim.Open) error {
	o := c.newOpen()
	lease := table.Lease(parked.Lease)
	leased := lease != nil && !lease.Oplock
	switch {
	case parked.Durability == 0,
		wire.Decode([]byte(parked.Context), &o.resumeState) != nil,
		c.durable.v2 && parked.Token != c.durable.token(),
		leased != c.lease.given,
		leased && lease.Key != c.leaseKey():
		return packet.NameNotFound
	case o.User != o.user.serial || c.who.Cred.Role < o.Role:
		return packet.AccessDenied
	}
	place, err := c.server.fs.Ancestry(c.ctx, ino)
	if err == nil && place.Leaf().Attr.Viewed > 0 {
		place, err = c.placeNamed(parked.Name, ino)
		if errors.Is(err, vfs.ErrNotFound) {
			return packet.NameNotFound
		}
	}
	if leased && err == nil {
		c.path, err = winname.Parse(c.wideName)
		if err == nil {
			place, err = c.resolve()
		}
		if err != nil || place.Leaf().Inode != ino {
			return packet.InvalidParameter
		}
	}
	var attr vfs.Attr
	if err == nil {
		o.data, attr, err = c.takeOver(o, ino, parked)
	}
	if errors.Is(err, claim.ErrClosed) || errors.Is(err, vfs.ErrStale) {
		return packet.NameNotFound
	}
	if err != nil {
		return err
	}
	o.setPlace(&place)
	o.file = o.data
	o.kind = attr.Type
	o.name = parked.Name
	o.position = o.Progress.Position
	o.allocation = o.Progress.Allocation
	o.data.KeepMtime.Store(o.Progress.KeepMtime)
	o.createKey = clientKey{user: o.user, client: o.Client}
	copy(o.createKey.name[:], parked.Token)
	if c.durable.reconnects {
		o.Action = opened
	}
	if err := c.register(o); err != nil {
		return err
	}
	attr.Used = max(attr.Used, o.allocation)
	c.respond(o, &attr, o.Access)
	return nil
}

// takeOver gives the head that had the open time to find that its client has gone.
func (c *createCall) takeOver(o *open, ino vfs.Inode, parked *claim.Open) (*vfs.Handle, vfs.Attr, error) {
	began := time.Now()
	for {
		h, attr, err := c.server.fs.Open(c.ctx, &c.who, ino, &claim.Resume{Open: parked.Open, Token: parked.Token}, o.onBreak)
		if !errors.Is(err, claim.ErrConnected) || time.Since(began) > parkingTime {
			return h, attr, err
		}
		if err := chore.Sleep(c.ctx, 50*time.Millisecond); err != nil {
			return nil, attr, err
		}
	}
}

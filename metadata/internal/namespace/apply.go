package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Conditions are what the leader saw of the world when it proposed a command.
type Conditions struct {
	Now metadata.Time
	// Age is for how long the rank has had a leader, by the leaders' monotonic clocks. No jump of a wall clock moves it.
	Age  time.Duration
	Full bool // the disk has no room for more names or data
}

// Fields implements wire.Message.
func (c *Conditions) Fields(codec *wire.Codec) {
	wire.Nested(codec, 1, &c.Now)
	wire.Bool(codec, 2, &c.Full)
	wire.Int(codec, 3, &c.Age)
}

// Apply carries out one command.
func (b *Batch) Apply(under Conditions, request *metadata.Request) *metadata.Reply {
	b.now = under.Now
	b.full = under.Full
	b.request = request
	b.reply = new(metadata.Reply)
	b.ledger.Age = under.Age
	b.expireResults()
	switch {
	case b.replay():
		return b.reply
	case b.fenced():
		b.reply.Errno = metadata.ErrFenced
		return b.reply
	case len(request.Borrowed.Loans) > 0:
		b.reply.Errno = b.dispatchBorrowed()
	default:
		b.reply.Errno = b.dispatch()
	}
	b.redirect(request.Op.Target(), b.reply)
	b.storeResult()
	b.reply.SplitVersion = b.ledger.SplitVersion
	return b.reply
}

func (b *Batch) dispatch() metadata.Errno {
	switch op := b.request.Op.(type) {
	case *metadata.Create:
		return b.create(op)
	case *metadata.Link:
		return b.link(op)
	case *metadata.Remove:
		return b.remove(op)
	case *metadata.Rename:
		return b.rename(op)
	case *metadata.SetAttr:
		return b.setAttr(op)
	case *metadata.Write:
		return b.write(op)
	case *metadata.Rewrite:
		return b.rewrite(op)
	case *metadata.Punch:
		return b.punchHole(op)
	case *metadata.Claim:
		return b.claim(op)
	case *metadata.MakeStreams:
		return b.makeStreams(op)
	case *metadata.Discard:
		return b.discard(op)
	case *metadata.Purge:
		return b.purge(op)
	case *metadata.Retrieve:
		return b.retrieve(op)
	case *metadata.LetGo:
		return b.letGo(op)
	case *metadata.MakeRoot:
		return b.makeRoot(op)
	case *metadata.RemoveRoot:
		return b.removeRoot(op)
	case *metadata.Acquire:
		return b.acquire(op)
	case *metadata.HandOver:
		return b.handOver(op)
	case *metadata.Attach:
		return b.attach(op)
	case *metadata.Enlist:
		return b.enlist(op)
	case *metadata.Leave:
		b.leave()
	case *metadata.Return:
		b.returnGrants(op)
	case *metadata.Fence:
		b.fence(op)
	case *metadata.LearnHeads:
		b.learnHeads(op.Heads)
	case *metadata.AddInodes:
		b.addInodes(op)
	case *metadata.Trim:
		b.trimStep(op)
	case *metadata.Collected:
		b.collected(op)
	default:
		return b.dispatchAcrossRanks()
	}
	return 0
}

func (b *Batch) dispatchAcrossRanks() metadata.Errno {
	switch op := b.request.Op.(type) {
	case *metadata.Lend:
		return b.lend(op)
	case *metadata.Settle:
		b.settle(op)
	case *metadata.Conclude:
		b.conclude(op)
	case *metadata.Admit:
		return b.admit(op)
	case *metadata.Stage:
		return b.stage(op)
	case *metadata.Depart:
		return b.depart(op)
	case *metadata.Mark:
		return b.mark(op)
	case *metadata.Freeze:
		return b.freeze()
	case *metadata.Switch:
		return b.switchOwner(op)
	case *metadata.Sweep:
		b.cleanUp()
	case *metadata.Pin:
		return b.pin(op)
	case *metadata.Rejoin:
		b.rejoin(op)
	case *metadata.Forget:
		return b.forget(op)
	case *metadata.Forgotten:
		b.forgotten(op)
	default:
		return metadata.ErrInvalid
	}
	return 0
}

func (b *Batch) cred() *metadata.Cred { return &b.request.Cred }

// change starts a change to n, which save finishes. The part of the reply that describes n is shown.
func (b *Batch) change(n *inode, shown *metadata.Change) {
	shown.Before = n.Stamp()
	n.Ctime = b.now.After(n.Ctime)
	n.ChangeTime = metadata.Time{}
}

// modify is change for a directory's names.
func (b *Batch) modify(dir *inode, shown *metadata.Change) {
	b.change(dir, shown)
	dir.Mtime = dir.Ctime
	b.outdateListing(dir)
}

// save stores n, or deletes it if it has no links, and shows it in the reply.
func (b *Batch) save(n *inode, shown *metadata.Change) {
	n.Version++
	shown.After = n.Attr
	if n.trashed() {
		shown.After.Links = 0
	}
	if b.keys.borrowing.has(n.Inode) {
		b.keys.borrowing.inodes[n.Inode] = new(*n)
	} else {
		b.storeInode(n)
	}
}

package replica

import (
	"cmp"
	"fmt"
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const (
	// The log is truncated in steps, because each range delete slows reads
	// until the next flush.
	truncateStep = 4 << 20
	// A command takes room in the log, the state and the stored results.
	spaceAmplification = 4
)

// proposed is the callers of one entry that this replica appended in its leadership.
type proposed []*proposal

// propose appends one entry with all the commands that are waiting.
func (l *loop) propose(first *proposal) {
	batch, size := l.gather(first)
	if len(batch) == 0 {
		return
	}
	header := payload{Format: max(l.Peers.Format(), l.Machine.Format()), Conditions: l.conditions(size)}
	data := wire.Append(make([]byte, 0, size+32), &header)
	var digest DigestID
	for _, p := range batch {
		data = append(data, p.encoded...)
		digest = cmp.Or(p.digest, digest)
	}
	if digest != 0 {
		data = wire.Append(data, &payload{Digest: digest})
	}
	if l.raft.Propose(data) == nil {
		l.pending = append(l.pending, batch)
		return
	}
	for _, p := range batch {
		close(p.reply)
	}
}

// gather takes about an entry's worth of the waiting proposals. It drops those
// of an earlier term, whose callers have seen that leadership end.
func (l *loop) gather(p *proposal) (batch proposed, size int) {
	for {
		if l.leadership != nil && p.term == l.leadership.term {
			batch = append(batch, p)
			size += len(p.encoded)
		}
		if len(l.proposals) == 0 || size >= maxEntrySize {
			return batch, size
		}
		p = <-l.proposals
	}
}

// conditions reserves disk space for an entry of a size, and returns what to stamp the entry with.
func (l *loop) conditions(size int) namespace.Conditions {
	reserved := l.Disk.Reserve(size*spaceAmplification, disk.ForMetadata)
	return namespace.Conditions{
		Now:  metadata.TimeOf(l.Env.Now()),
		Age:  l.leadership.Age(),
		Full: !reserved || slices.ContainsFunc(l.current, l.cramped),
	}
}

func (l *loop) cramped(node id.Node) bool { return node != l.Node && l.Peers.Cramped(node) }

// apply applies entries, in as few batches as digests allow.
func (l *loop) apply(entries []*raftpb.Entry) (err error) {
	for len(entries) > 0 && err == nil {
		entries, err = l.applyBatch(entries)
	}
	return err
}

// applyBatch applies entries as far as one that is marked for a digest, and then answers those who wait for them.
func (l *loop) applyBatch(entries []*raftpb.Entry) (rest []*raftpb.Entry, _ error) {
	batch := l.Machine.Begin()
	var waiters []*proposal
	var replies []*metadata.Reply
	var digest DigestID
	for len(entries) > 0 && digest == 0 {
		e := entries[0]
		entries = entries[1:]
		l.log.applied.position = position{e.GetIndex(), e.GetTerm()}
		var p payload
		var err error
		if e.GetType() == raftpb.EntryConfChange {
			err = l.changeMembers(e.Data)
		} else {
			err = wire.Decode(e.Data, &p)
		}
		if err != nil {
			return nil, fmt.Errorf("log entry %d: %w", e.GetIndex(), err)
		}
		batch.RaiseFormat(p.Format)
		digest = p.Digest
		// Only a term's leader appends in that term, and in order, so such an entry is the oldest that is pending.
		ours := p.Format != 0 && len(l.pending) > 0 && l.leadership.term == e.GetTerm()
		if ours {
			waiters = append(waiters, l.pending[0]...)
			l.pending = l.pending[1:]
		}
		for i := range p.Requests {
			if l.Distort != nil {
				l.Distort(&p.Requests[i])
			}
			reply := batch.Apply(p.Conditions, &p.Requests[i])
			if ours {
				replies = append(replies, reply)
			}
		}
	}
	l.log.markApplied(batch.LogWriter())
	l.truncate(batch.LogWriter())
	if err := batch.Commit(); err != nil {
		return nil, err
	}
	if digest != 0 {
		l.takeDigest(digest)
	}
	answer(waiters, replies)
	return entries, nil
}

// answer hands out replies in order. A barrier has none.
func answer(waiters []*proposal, replies []*metadata.Reply) {
	for _, waiter := range waiters {
		if len(waiter.encoded) == 0 {
			waiter.reply <- nil
			continue
		}
		waiter.reply <- replies[0]
		replies = replies[1:]
	}
}

// truncate keeps enough of the log for a member that restarts, and more for one
// that is catching up, which would otherwise need snapshot after snapshot.
func (l *loop) truncate(w namespace.LogWriter) {
	keep := 0
	if members := &l.log.applied.Members; len(members.Voters)+len(members.Learners) > 1 {
		keep = int(l.Disk.Scale(64, 4<<20, 32<<20))
	}
	if l.log.size < keep+truncateStep {
		return
	}
	through := l.log.applied.Index
	keepAtMost := int(l.Disk.Scale(16, 16<<20, 1<<30))
	if l.diverged() && l.log.size < keepAtMost {
		return // A rebuild goes on from the entry at which the leader's state was copied.
	}
	if l.leadership != nil && l.log.size < keepAtMost {
		l.raft.WithProgress(func(node uint64, _ raft.ProgressType, p tracker.Progress) {
			has := max(p.Match, p.PendingSnapshot, p.Next-1)
			if l.Peers.Hears(id.Node(node)) && has >= l.log.truncated.Index {
				through = min(through, has)
			}
		})
	}
	l.log.truncate(w, through, keep)
}

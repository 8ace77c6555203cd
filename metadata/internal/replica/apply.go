package replica

import (
	"fmt"
	"slices"
	"time"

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

// proposed is the callers of one entry that this replica appended in its reign.
type proposed []*proposal

// propose appends one entry with all the commands that are waiting.
func (l *loop) propose(p *proposal) {
	var batch proposed
	size := 0
	for ; ; p = <-l.proposals {
		if l.reign != nil && p.term == l.reign.term { // The others have seen their reign end.
			batch, size = append(batch, p), size+len(p.encoded)
		}
		if len(l.proposals) == 0 || size >= maxEntrySize {
			break
		}
	}
	if len(batch) == 0 {
		return
	}
	data := wire.Append(make([]byte, 0, size+32), &payload{Version: payloadVersion, Conditions: namespace.Conditions{
		Now:  metadata.TimeOf(time.Now()),
		Age:  l.reign.Age(),
		Full: !l.Disk.Claim(size*spaceAmplification, disk.ForMetadata) || slices.ContainsFunc(l.current, l.cramped),
	}})
	for _, p := range batch {
		data = append(data, p.encoded...)
	}
	if l.raft.Propose(data) == nil {
		l.pending = append(l.pending, batch)
		return
	}
	for _, p := range batch {
		close(p.reply)
	}
}

func (l *loop) cramped(node id.Node) bool { return node != l.Node && l.Peers.Cramped(node) }

// apply applies entries in one batch, and then answers those who wait for them.
func (l *loop) apply(entries []*raftpb.Entry) error {
	batch := l.Machine.Begin()
	var waiters []*proposal
	var replies []*metadata.Reply
	for _, e := range entries {
		l.log.applied.position = position{e.GetIndex(), e.GetTerm()}
		var p payload
		var err error
		if e.GetType() == raftpb.EntryConfChange {
			err = l.changeMembers(e.Data)
		} else {
			err = wire.Decode(e.Data, &p)
		}
		if err != nil {
			return fmt.Errorf("log entry %d: %w", e.GetIndex(), err)
		}
		// Only a term's leader appends in that term, and in order.
		ours := p.Version != 0 && len(l.pending) > 0 && l.reign.term == e.GetTerm()
		if ours {
			waiters, l.pending = append(waiters, l.pending[0]...), l.pending[1:]
		}
		for i := range p.Requests {
			if reply := batch.Apply(p.Conditions, &p.Requests[i]); ours {
				replies = append(replies, reply)
			}
		}
	}
	l.log.markApplied(&batch.Writer)
	l.truncate(&batch.Writer)
	if err := batch.Commit(); err != nil {
		return err
	}
	for _, waiter := range waiters {
		if len(waiter.encoded) == 0 {
			waiter.reply <- nil
			continue
		}
		waiter.reply <- replies[0]
		replies = replies[1:]
	}
	return nil
}

// truncate keeps enough for a member that restarts, and more for one that is
// catching up, which would otherwise need snapshot after snapshot.
func (l *loop) truncate(w *disk.Writer) {
	keep, most := 0, int(l.Disk.Scale(16, 16<<20, 1<<30))
	if members := &l.log.applied.Members; len(members.Voters)+len(members.Learners) > 1 {
		keep = int(l.Disk.Scale(64, 4<<20, 32<<20))
	}
	if l.log.size < keep+truncateStep {
		return
	}
	through := l.log.applied.Index
	if l.reign != nil && l.log.size < most {
		l.raft.WithProgress(func(node uint64, _ raft.ProgressType, p tracker.Progress) {
			if has := max(p.Match, p.PendingSnapshot, p.Next-1); l.Peers.Hears(id.Node(node)) && has >= l.log.truncated.Index {
				through = min(through, has)
			}
		})
	}
	l.log.truncate(w, through, keep)
}

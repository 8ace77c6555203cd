package replica

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

const (
	tick          = 100 * time.Millisecond
	electionTicks = 10
	// The log is truncated in steps, because each range delete slows reads
	// until the next flush.
	truncateStep = 4 << 20
	// A command takes room in the log, the state and the stored results.
	spaceAmplification = 4
)

// Run drives the replica until ctx ends or its storage fails.
func (r *Replica) Run(ctx context.Context) error {
	defer close(r.stopped)
	defer r.status.Store(&Status{})
	if slices.Equal(r.log.applied.Members.Voters, []id.Node{r.Node}) {
		if err := r.raft.Campaign(); err != nil {
			return err
		}
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		for r.raft.HasReady() {
			if err := r.handle(r.raft.Ready()); err != nil {
				return fmt.Errorf("rank %d: %w", r.Rank, err)
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			r.raft.Tick()
		case first := <-r.proposals:
			r.propose(first)
		}
	}
}

// propose appends one entry with all the commands that are waiting.
func (r *Replica) propose(first *proposal) {
	batch, size := []*proposal{first}, len(first.encoded)
	for len(r.proposals) > 0 && size < maxEntrySize {
		p := <-r.proposals
		batch, size = append(batch, p), size+len(p.encoded)
	}
	data := wire.Append(make([]byte, 0, size+32), &payload{Version: payloadVersion, Conditions: namespace.Conditions{
		Now:  metadata.TimeOf(time.Now()),
		Full: !r.Disk.Claim(size*spaceAmplification, disk.ForMetadata),
	}})
	for _, p := range batch {
		data = append(data, p.encoded...)
	}
	entry := proposed{r.raft.BasicStatus().GetTerm(), batch}
	if r.raft.Propose(data) != nil {
		entry.abandon()
		return
	}
	r.pending = append(r.pending, entry)
}

func (p proposed) abandon() {
	for _, waiter := range p.proposals {
		close(waiter.reply)
	}
}

func (r *Replica) handle(ready raft.Ready) error {
	if err := r.log.save(&ready); err != nil {
		return err
	}
	if err := r.apply(ready.CommittedEntries); err != nil {
		return err
	}
	r.raft.Advance(ready)
	r.publishStatus()
	return nil
}

// apply applies entries in one batch, and then answers those who wait for them.
func (r *Replica) apply(entries []*raftpb.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	batch := r.Machine.Begin()
	var waiters []*proposal
	var replies []*metadata.Reply
	for _, e := range entries {
		r.log.applied.position = position{e.GetIndex(), e.GetTerm()}
		var p payload
		if err := wire.Decode(e.Data, &p); err != nil {
			return fmt.Errorf("log entry %d: %w", e.GetIndex(), err)
		}
		// Only a term's leader appends in that term, and in order.
		ours := len(p.Requests) > 0 && len(r.pending) > 0 && r.pending[0].term == e.GetTerm()
		if ours {
			waiters, r.pending = append(waiters, r.pending[0].proposals...), r.pending[1:]
		}
		for i := range p.Requests {
			if reply := batch.Apply(p.Conditions, &p.Requests[i]); ours {
				replies = append(replies, reply)
			}
		}
	}
	r.log.markApplied(&batch.Writer, 0, truncateStep)
	if err := batch.Commit(); err != nil {
		return err
	}
	for i, waiter := range waiters {
		waiter.reply <- replies[i]
	}
	return nil
}

func (r *Replica) publishStatus() {
	basic, old := r.raft.BasicStatus(), r.status.Load()
	leads := basic.RaftState == raft.StateLeader
	for len(r.pending) > 0 && (!leads || r.pending[0].term != basic.GetTerm()) {
		r.pending[0].abandon()
		r.pending = r.pending[1:]
	}
	leader, serving := id.Node(basic.Lead), leads && r.log.applied.Term == basic.GetTerm()
	if leader != old.Leader || basic.GetTerm() != old.Term || serving != old.Serving {
		r.status.Store(&Status{leader, basic.GetTerm(), serving, r.log.applied.Members})
	}
}

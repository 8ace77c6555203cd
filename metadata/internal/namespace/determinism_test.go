package namespace

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Replicas compare digests of their keys, so those must follow from the commands alone.
func TestReplicasHoldTheSameKeysWhereverTheyCutBatchesOrRestart(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := newHistory(t, seed)
			for step := range uint64(1500) {
				if step == 750*seed { // at the start, half way, and never
					h.ranks[0].raiseFormat(wire.NewestFormat)
					h.ranks[1].raiseFormat(wire.NewestFormat)
				}
				h.step()
			}
			for _, rank := range h.ranks {
				for _, f := range rank.followers {
					f.commitAndCompare(rank.leader)
				}
			}
			if found := h.ranks[0].leader.audit(h.ranks[1].leader); found != "" {
				t.Error(found)
			}
			h.checkCoverage()
		})
	}
}

// replicated is one rank. Its leader commits each command by itself, and its followers commit less often.
type replicated struct {
	leader    *harness
	followers []*follower
	random    *rand.Rand
}

type follower struct {
	*harness
	batch *Batch
	// batchSize is the mean number of commands in a batch. With zero, the whole history is one batch.
	batchSize int
	restarts  bool // after each batch
}

func newReplicated(t *testing.T, rank id.Rank, seed uint64) *replicated {
	return &replicated{
		leader: newRank(t, rank),
		followers: []*follower{
			{harness: newRank(t, rank), batchSize: 10, restarts: true},
			{harness: newRank(t, rank), batchSize: 100},
			{harness: newRank(t, rank)},
		},
		random: rand.New(rand.NewPCG(seed, uint64(rank)+1)),
	}
}

// apply gives each replica its own decoded copy of a command, as the log does, and requires the same reply of all.
func (r *replicated) apply(under Conditions, request *metadata.Request) *metadata.Reply {
	decoded := func() *metadata.Request {
		var copied metadata.Request
		if err := wire.Decode(wire.Append(nil, request), &copied); err != nil {
			r.leader.Fatal(err)
		}
		return &copied
	}
	r.leader.under = under
	reply := r.leader.send(decoded())
	for _, f := range r.followers {
		if f.batch == nil {
			f.batch = f.Begin()
		}
		got := f.batch.Apply(under, decoded())
		if !bytes.Equal(wire.Append(nil, got), wire.Append(nil, reply)) {
			f.Fatalf("%T%+v: with batches of %d the reply is\n%+v\nand the leader's\n%+v", request.Op, request.Op, f.batchSize, got, reply)
		}
		if f.batchSize > 0 && r.random.IntN(f.batchSize) == 0 {
			f.commitAndCompare(r.leader)
		}
	}
	return reply
}

func (r *replicated) raiseFormat(to wire.Format) {
	batch := r.leader.Begin()
	batch.RaiseFormat(to)
	if err := batch.Commit(); err != nil {
		r.leader.Fatal(err)
	}
	for _, f := range r.followers {
		if f.batch == nil {
			f.batch = f.Begin()
		}
		f.batch.RaiseFormat(to)
	}
}

func (f *follower) commitAndCompare(leader *harness) {
	if f.batch == nil {
		return
	}
	if err := f.batch.Commit(); err != nil {
		f.Fatal(err)
	}
	f.batch = nil
	got, want := f.dump(), leader.dump()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			f.Fatalf("with batches of %d a follower has\n%q\nwhere the leader has\n%q", f.batchSize, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		f.Fatalf("with batches of %d a follower has %d keys, and the leader %d", f.batchSize, len(got), len(want))
	}
	if f.restarts {
		if err := f.Reload(); err != nil {
			f.Fatal(err)
		}
	}
}

type keyValue struct{ key, value string }

// dump returns all that is stored of the rank.
func (h *harness) dump() (all []keyValue) {
	start, end := Span(h.keys.rank)
	err := disk.Scan(h.db, start, end, func(k, value []byte) bool {
		all = append(all, keyValue{string(k), string(value)})
		return true
	})
	if err != nil {
		h.Fatal(err)
	}
	return all
}

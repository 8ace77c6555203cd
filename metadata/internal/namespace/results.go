package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Results are filed by period. The current period and the one before are kept,
// so each result lasts at least one, and a whole period expires in one delete.
type period uint64

const (
	periodLength = metadata.ResultLife
	// maxNoSpaceResults keeps a client that goes on trying a full disk from eating the reserve.
	maxNoSpaceResults = 4096
	// maxRefiltered keeps a start quick. A period that has more results goes without a filter.
	maxRefiltered = 50_000
)

type result struct {
	Reply      metadata.Reply
	AnsweredAt time.Duration // at this age of the rank; in a migration, relative to its age
}

func (r *result) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &r.Reply)
	wire.Int(c, 2, &r.AnsweredAt)
}

func (s keyspace) results(p period) key { return s.table(resultTable).number(uint64(p)) }

func (b *Batch) resultKey(p period) key {
	return append(b.keys.results(p).number(uint64(b.request.Op.Target())), b.request.Call...)
}

// filterResults rebuilds the filters, which spare a new call the search for its result.
func (r *reader) filterResults() {
	for _, p := range []period{r.ledger.Period - 1, r.ledger.Period} {
		f := new(filter)
		count := 0
		err := disk.Scan(r.from, r.keys.results(p), r.keys.results(p).past(), func(k, _ []byte) bool {
			f.add(k)
			count++
			return count <= maxRefiltered
		})
		if err == nil && count <= maxRefiltered { // Without a filter, the command that meets any damage reports it.
			r.resultFilters[p%2] = f
		}
	}
}

func (b *Batch) loadResult(p period, stored *result) bool {
	k := b.resultKey(p)
	return b.resultFilters[p%2].mayHave(k) && b.load(k, stored)
}

func (b *Batch) putResult(k key, stored *result) {
	b.resultFilters[b.ledger.Period%2].add(k)
	b.out.put(k, stored)
}

func (b *Batch) expireResults() {
	if b.ledger.Period > 0 && b.ledger.Age-b.ledger.PeriodStart < periodLength {
		return
	}
	b.out.removeRange(b.keys.results(0), b.keys.results(b.ledger.Period))
	b.ledger.Period++
	b.resultFilters[b.ledger.Period%2] = new(filter)
	b.ledger.PeriodStart = b.ledger.Age
	b.ledger.NoSpaceResults = 0
}

// replay answers a command that has been applied before.
func (b *Batch) replay() bool {
	if b.request.Call == "" {
		return false
	}
	var stored result
	found := b.loadResult(b.ledger.Period, &stored) || b.loadResult(b.ledger.Period-1, &stored)
	if !found {
		return false
	}
	*b.reply = stored.Reply
	b.reply.Replayed = true
	return true
}

// storeResult keeps refusals too: a copy still in flight must not succeed
// after its client was told that it failed.
func (b *Batch) storeResult() {
	_, isWrite := b.request.Op.(*metadata.Write)
	errno := b.reply.Errno
	switch {
	case b.request.Call == "", errno >= metadata.ErrAgain && errno != metadata.ErrNoGrant:
		return
	case b.provisional():
		return
	case errno == metadata.ErrStale:
		return // A copy of the call would find the inode gone too.
	case errno == metadata.ErrNoSpace && !isWrite:
		if b.request.Patient || b.ledger.NoSpaceResults == maxNoSpaceResults {
			return
		}
		b.ledger.NoSpaceResults++
	}
	stored := result{*b.reply, b.ledger.Age.Truncate(time.Second)}
	stored.Reply.Settles = nil
	b.putResult(b.resultKey(b.ledger.Period), &stored)
}

// departingResult returns a stored result as a migration carries it. Leaving the
// old ones out keeps a subtree that moves often from hoarding them.
func (r *reader) departingResult(value []byte) (carried []byte, worthIt bool) {
	var stored result
	if !r.decode(value, &stored) {
		return nil, false
	}
	stored.AnsweredAt -= r.ledger.Age
	return wire.Append(nil, &stored), -stored.AnsweredAt <= 2*periodLength
}

func (b *Batch) stageResult(k portable, carried []byte) {
	stored := new(result)
	if b.decode(carried, stored) {
		stored.AnsweredAt += b.ledger.Age
		b.putResult(append(b.keys.results(b.ledger.Period), k[1:]...), stored)
	}
}

// provisional reports whether a claim was refused for something that its head is about to deal
// with. The head then repeats the call, which must not get this refusal again as its stored result.
func (b *Batch) provisional() bool {
	op, isClaim := b.request.Op.(*metadata.Claim)
	out := &b.reply.Outcome
	return isClaim && op.Insists && (out.Refusal.Passing() || out.Blocker != op.Vetted && out.Refusal != 0)
}

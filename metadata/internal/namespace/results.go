package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Results are filed by period. The current period and the one before are kept,
// so each result lasts at least one, and a whole period expires in one delete.
type period uint64

const periodLength = metadata.ResultLife

type result struct {
	Reply metadata.Reply
	Given int64 // in seconds since 1970
}

func (r *result) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &r.Reply)
	wire.Int(c, 2, &r.Given)
}

// expired allows for leaders whose clocks differ.
func (r *result) expired(now time.Time) bool { return now.Sub(time.Unix(r.Given, 0)) > 2*periodLength }

func (s keyspace) results(p period) key { return s.table(resultTable).number(uint64(p)) }

func (b *Batch) resultKey(p period) key {
	return append(b.keys.results(p).number(uint64(b.request.Op.Target())), b.request.Call...)
}

// expireResults steps one period at a time, however far and in whichever
// direction the clock moved. A jump can thus neither wipe the results at a
// stroke nor stop them from expiring.
func (b *Batch) expireResults() {
	if age := b.now.Sec - b.ledger.PeriodStart; max(age, -age) < int64(periodLength/time.Second) {
		return
	}
	b.RemoveRange(b.keys.results(0), b.keys.results(b.ledger.Period))
	b.ledger.Period++
	b.ledger.PeriodStart = b.now.Sec
}

// replay answers a command that has been applied before.
func (b *Batch) replay() bool {
	var stored result
	if b.request.Call == "" || !b.load(b.resultKey(b.ledger.Period), &stored) && !b.load(b.resultKey(b.ledger.Period-1), &stored) {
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
	switch errno := b.reply.Errno; {
	case b.request.Call == "", errno >= metadata.ErrAgain && errno != metadata.ErrNoGrant:
		return
	case errno == metadata.ErrStale:
		return // That lasts by itself.
	case errno == metadata.ErrNoSpace && !isWrite:
		return // A client that keeps trying must not eat the reserve.
	}
	stored := result{*b.reply, b.now.Sec}
	stored.Reply.Settles = nil
	b.Put(b.resultKey(b.ledger.Period), &stored)
}

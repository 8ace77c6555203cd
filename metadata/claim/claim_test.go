package claim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

// file is a table with a clock, and heads that can be fenced.
type file struct {
	Table
	world  World
	fenced map[id.Node]bool
}

func newFile() *file {
	f := &file{world: World{Now: 1}, fenced: map[id.Node]bool{}}
	f.world.Runs = func(h Holder) bool { return !f.fenced[h.Head] }
	return f
}

func (f *file) do(head id.Node, a Action) Outcome {
	f.world.Caller, f.world.Serial = Holder{Head: head}, f.world.Serial+1
	return f.Apply(f.world, a)
}

const cacheAll = CacheReads | CacheHandle | CacheWrites

func TestAClientThatIgnoresABreakLosesItsLeaseOnTime(t *testing.T) {
	f, reading := newFile(), &Contend{Intent: Reading}
	f.do(1, &Opening{Open: Open{Uses: Read}, Lease: Lease{Key: "k", State: cacheAll}})
	if out := f.do(2, reading); out.Refusal != ErrBreaking || len(out.Breaks) != 1 || out.Blocker.Head != 1 {
		t.Fatalf("got %+v", out)
	}
	f.world.Now += Instant(BreakTimeout.Milliseconds())
	if out := f.do(3, reading); out.Refusal != ErrBreaking || len(out.Breaks) != 1 {
		t.Errorf("a break that nobody passed on was not handed to the next caller: %+v", out)
	}
	f.world.Now++
	if f.do(2, reading).Refusal != 0 || f.Leases[0].State != 0 {
		t.Errorf("the table is %+v", f.Table)
	}
}

func TestABreakEndsOnTimeAfterTheClockIsSetBack(t *testing.T) {
	f, reading := newFile(), &Contend{Intent: Reading}
	f.do(1, &Opening{Open: Open{Uses: Read}, Lease: Lease{Key: "k", State: cacheAll}})
	f.world.Now += 1 << 35
	f.do(2, reading)
	f.world.Now -= 1 << 35
	f.do(2, reading)
	f.world.Now += Instant(BreakTimeout.Milliseconds()) + 1
	if f.do(2, reading).Refusal != 0 {
		t.Errorf("the table is %+v", f.Table)
	}
}

func TestADeadHeadsOpensEndUnlessTheyAreDurableAndClean(t *testing.T) {
	for _, dirty := range []bool{false, true} {
		f, name := newFile(), Name{1, "f"}
		f.do(1, &Opening{Open: Open{Uses: Write, Durability: Durable, Timeout: time.Second, Dirty: dirty, DeleteOnClose: true, Name: name}, Lease: Lease{Key: "k", State: cacheAll}})
		f.fenced[1] = true
		if out := f.do(2, &Tidy{}); (out.Bury == name) != dirty {
			t.Errorf("dirty %v: got %+v", dirty, out)
		}
		f.world.Now += 1001
		if f.do(2, &Resume{Open: 1}).Refusal != ErrClosed || len(f.Leases) > 0 {
			t.Errorf("the table is %+v", f.Table)
		}
	}
}

func TestPosixLocksAgreeWithAModelOfEachByte(t *testing.T) {
	const size, owners = 24, 3
	f, random := newFile(), rand.New(rand.NewPCG(1, 1))
	var model [owners][size]int // 1 is shared, and 2 exclusive
	for step := range 20_000 {
		owner, kind, start := random.IntN(owners), random.IntN(3), random.IntN(size)
		end, free := start+1+random.IntN(size-start), true
		for other := range owners {
			free = free && (other == owner || kind == 0 || slices.Max(model[other][start:end])*kind < 2)
		}
		out := f.do(1, &Posix{Verb: [3]Verb{Release, Take, Take}[kind], Lock: Lock{
			Owner: Owner{Host: fmt.Sprint(owner)}, Range: Range{uint64(start), uint64(end - start)}, Exclusive: kind == 2,
		}})
		if free {
			copy(model[owner][start:end], slices.Repeat([]int{kind}, size))
		}
		var got [owners][size]int
		runs := 0
		for _, l := range f.Locks {
			for at := range l.Range.Length {
				got[l.Owner.Host[0]-'0'][l.Range.Offset+at] += map[bool]int{false: 1, true: 2}[l.Exclusive]
			}
		}
		for _, bytes := range model {
			runs += len(slices.DeleteFunc(slices.Compact(bytes[:]), func(kind int) bool { return kind == 0 }))
		}
		if (out.Refusal == 0) != free || got != model || len(f.Locks) != runs {
			t.Fatalf("step %d: got %v and %+v, want %v", step, out.Refusal, f.Locks, model)
		}
	}
}

func TestWithdrawingAnOfferLeavesALockThatWasTaken(t *testing.T) {
	f, l := newFile(), Lock{Owner: Owner{Host: "h"}, Range: Range{0, 10}, Exclusive: true}
	for _, verb := range []Verb{Offer, Take, Withdraw} {
		f.do(1, &Posix{verb, l})
	}
	if !slices.Equal(f.Locks, []Lock{l}) {
		t.Errorf("the locks are %+v", f.Locks)
	}
}

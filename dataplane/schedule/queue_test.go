package schedule

import (
	"maps"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/tuning"
)

const tick = time.Millisecond

// saturate keeps some senders of each purpose busy on a disk that takes a tick for each request.
func saturate(mode tuning.Mode, senders map[Purpose]int) (served map[Purpose]int, longest map[Purpose]time.Duration) {
	s, q, now, idle := tuning.Defaults().Scheduler, queue{}, time.Unix(0, 0), maps.Clone(senders)
	s.Mode, s.Depth = mode, 4
	served, longest = map[Purpose]int{}, map[Purpose]time.Duration{}
	for range 10_000 {
		for p := range purposes {
			for idle[p] > 0 && q.submit(&s, newRequest(&s, now, p, Work{Bytes: 64 << 10})) {
				idle[p]--
			}
		}
		var running []*request
		for r := q.next(&s, now); r != nil; r = q.next(&s, now) {
			running = append(running, r)
		}
		now = now.Add(tick)
		for _, r := range running {
			q.finish(&s, now, r)
			idle[r.purpose], served[r.purpose], longest[r.purpose] = idle[r.purpose]+1, served[r.purpose]+1, max(longest[r.purpose], now.Sub(r.arrived))
		}
	}
	return served, longest
}

func TestTheBestRewardGoesFirstAndNothingStarves(t *testing.T) {
	senders := map[Purpose]int{High: 2, Normal: 50, Low: 50, Rebalance: 8, Scrub: 1}
	served, longest := saturate(tuning.ByReward, senders)
	for p := range senders {
		if served[p] < 20 || longest[p] > time.Second {
			t.Errorf("%v was served %d times, and waited for %v", p, served[p], longest[p])
		}
	}
	if _, inOrder := saturate(tuning.BackgroundFirst, senders); longest[High] > 2*tick || inOrder[High] != 0 {
		t.Errorf("the top class took %v, and behind the background %v", longest[High], inOrder[High])
	}
}

func TestAClassWithABacklogDoesNotTakeATasksTurns(t *testing.T) {
	alone, _ := saturate(tuning.ByReward, map[Purpose]int{Normal: 8, Rebalance: 8})
	behind, _ := saturate(tuning.ByReward, map[Purpose]int{Normal: 2000, Rebalance: 8})
	if behind[Rebalance] < alone[Rebalance]*9/10 {
		t.Errorf("it was served %d times, and %d behind a backlog", alone[Rebalance], behind[Rebalance])
	}
}

func TestCapacityIsHeldBackOnlyWhileClientsAreExpected(t *testing.T) {
	if served, _ := saturate(tuning.ByReward, map[Purpose]int{Rebalance: 8}); served[Rebalance] != 4*10_000 {
		t.Errorf("alone, it was served %d times", served[Rebalance])
	}
	if served, _ := saturate(tuning.ByReward, map[Purpose]int{Rebalance: 8, Normal: 1}); served[Rebalance] > 2000 || served[Rebalance] == 0 {
		t.Errorf("beside a client, it was served %d times", served[Rebalance])
	}
}

func TestTheBaselinesHoldNothingBackAfterAChangeOfMode(t *testing.T) {
	s, q, now := tuning.Defaults().Scheduler, queue{}, time.Unix(0, 0)
	s.Depth = 2
	q.submit(&s, newRequest(&s, now, Normal, Work{Bytes: 1}))
	q.next(&s, now)
	s.Mode = tuning.FixedRate
	q.submit(&s, newRequest(&s, now, Repair, Work{Bytes: 1}))
	if q.next(&s, now) == nil {
		t.Error("the repair waits")
	}
}

func TestAHedgeRunsOnlyIfTheDiskHasRoom(t *testing.T) {
	idle, _ := saturate(tuning.ByReward, map[Purpose]int{Hedge: 1, Normal: 1})
	s, q := tuning.Defaults().Scheduler, queue{}
	q.busy = float64(s.Depth)
	if idle[Hedge] != 10_000 || q.submit(&s, newRequest(&s, time.Time{}, Hedge, Work{Bytes: 1})) {
		t.Errorf("an idle disk served %d, or a full one took it", idle[Hedge])
	}
}

func TestRefusalsSlowASenderAndARunOfSuccessesSpeedsItUp(t *testing.T) {
	var p pace
	for range 20 {
		p.learn(true)
	}
	slowest := p.pause
	for range 10 * acceptedRun {
		p.learn(false)
	}
	if slowest != mostPause || p.pause != 0 {
		t.Errorf("it paused for %v, and then %v", slowest, p.pause)
	}
}

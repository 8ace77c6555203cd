package account

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

var office, elsewhere = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")

// attempt returns how long one login was held up.
func attempt(t *testing.T, throttle *Throttle, client netip.Addr, user string, fails bool) time.Duration {
	began := time.Now()
	turn, err := throttle.Await(t.Context(), client, user)
	if err != nil {
		t.Error(err)
		return 0
	}
	turn.End(fails)
	return time.Since(began)
}

func TestRepeatsOfOneNameHoldUpOnlyThatName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		var explorer sync.WaitGroup
		for i := range 30 {
			explorer.Go(func() { attempt(t, &throttle, office, []string{"odile", "ODILE"}[i%2], true) })
		}
		for range 50 {
			time.Sleep(time.Second)
			if took := attempt(t, &throttle, office, "alice", false); took != 0 {
				t.Fatalf("alice waited %v", took)
			}
		}
		attempt(t, &throttle, office, "alice", true)
		if took := attempt(t, &throttle, office, "alice", false); took > 2*firstPenalty {
			t.Errorf("one slip cost alice %v", took)
		}
		explorer.Wait()
		if took := attempt(t, &throttle, office, "odile", false); took != maxPenalty {
			t.Errorf("odile waited %v", took)
		}
		time.Sleep(forgiveAfter + 1)
		attempt(t, &throttle, office, "odile", true)
		if took := attempt(t, &throttle, office, "odile", false); took != firstPenalty {
			t.Errorf("once forgiven, odile waited %v", took)
		}
	})
}

func TestGuessingIsSlowForAnyNumberOfNames(t *testing.T) {
	const guesses = 300
	for names, lanes := range map[int]int{1: 1, 2: 2, maxNamedLanes: maxNamedLanes, maxNamedLanes + 1: maxNamedLanes + 1, 20: maxNamedLanes + 1, guesses: 1} {
		synctest.Test(t, func(t *testing.T) {
			var throttle Throttle
			var all sync.WaitGroup
			began := time.Now()
			client := elsewhere
			for i := range guesses {
				client = client.Next()
				from := client
				all.Go(func() { attempt(t, &throttle, from, fmt.Sprint("user", i%names), true) })
			}
			all.Wait()
			const rampUp = 5
			if took, least := time.Since(began), time.Duration(guesses/lanes-rampUp)*maxPenalty; took < least {
				t.Errorf("guessing at %d names took %v, and not %v", names, took, least)
			}
		})
	}
}

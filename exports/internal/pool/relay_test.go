package pool

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// relayed starts a reader of calls, which fails the test if it ever has a rival.
func relayed(t *testing.T, pace *Pace) (calls chan func(), readers *atomic.Int32) {
	calls, readers = make(chan func(), 1), new(atomic.Int32)
	stopping := make(chan struct{})
	workers := NewWorkers(stopping)
	var relay *Relay
	var receiving atomic.Bool
	relay = workers.NewRelay(func() {
		for readers.Add(1); ; {
			if receiving.Swap(true) {
				t.Error("two goroutines read at once")
			}
			call, more := <-calls
			receiving.Store(false)
			if !more || !relay.Run(pace, call) {
				return
			}
		}
	})
	workers.Go(relay.read)
	t.Cleanup(func() {
		close(calls)
		close(stopping)
		workers.Wait()
	})
	return calls, readers
}

func TestACallThatBlocksItsReaderHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls, readers := relayed(t, new(Pace))
		for range 3 {
			answered, began := make(chan struct{}), time.Now()
			calls <- func() { <-answered }
			calls <- func() { close(answered) }
			<-answered
			if time.Since(began) > 2*watchInterval {
				t.Errorf("the second call waited %v", time.Since(began))
			}
			time.Sleep(time.Second)
		}
		if readers.Load() != 4 {
			t.Errorf("three blocked calls made %d readers", readers.Load())
		}
	})
}

func TestSlowCallsGoToWorkersUntilTheyAreQuickAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pace := new(Pace)
		calls, _ := relayed(t, pace)
		overlap := func() bool {
			began, second := time.Now(), make(chan time.Duration)
			calls <- func() { time.Sleep(time.Millisecond) }
			calls <- func() { second <- time.Since(began) }
			defer time.Sleep(time.Second)
			return <-second == 0
		}
		pace.Note(time.Now().Add(-time.Second))
		if !overlap() {
			t.Error("after a slow call, the reader ran the next itself")
		}
		for range 20 {
			pace.Note(time.Now())
		}
		if overlap() {
			t.Error("after twenty quick calls, the next still went to a worker")
		}
	})
}

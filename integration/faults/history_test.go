//go:build faults

package faults

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

// instant is a time on the test's monotonic clock.
type instant int64

// never is the return of a call whose outcome the client did not learn.
const never instant = math.MaxInt64

var origin = time.Now()

func now() instant { return instant(time.Since(origin)) }

func (i instant) String() string {
	if i == never {
		return "never"
	}
	return origin.Add(time.Duration(i)).Format("15:04:05.000000")
}

// An operation is a call with its result. apply reports whether a state could have given that, and returns the next.
type operation[S comparable] interface{ apply(S) (bool, S) }

// history is what clients saw of one thing, whose state starts as the zero S. It is safe for concurrent use.
type history[S comparable] struct {
	mu     sync.Mutex
	events []event[S]
}

type event[S comparable] struct {
	operation[S]
	called, returned instant
}

func (h *history[S]) add(called, returned instant, op operation[S]) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(h.events, event[S]{op, called, returned})
}

// check has porcupine look for one order of the calls that agrees with the clock and with all their results.
func (h *history[S]) check(c *cluster, kind, name string) {
	var operations []porcupine.Operation
	for _, e := range h.events {
		operations = append(operations, porcupine.Operation{Input: e.operation, Call: int64(e.called), Return: int64(e.returned)})
	}
	model := porcupine.Model{
		Init: func() any { return *new(S) },
		Step: func(state, op, _ any) (bool, any) { return op.(operation[S]).apply(state.(S)) },
	}
	c.tally.add("checked: "+kind, len(operations))
	verdict, info := porcupine.CheckOperationsVerbose(model, operations, hang)
	if verdict == porcupine.Ok {
		return
	}
	longest := slices.MaxFunc(append(info.PartialLinearizations()[0], nil), func(a, b []int) int { return len(a) - len(b) })
	var report []string
	for i, e := range h.events {
		report = append(report, fmt.Sprintf("%v to %v: %+v, placed %d", e.called, e.returned, e.operation, slices.Index(longest, i)))
	}
	slices.Sort(report)
	file := strings.ReplaceAll(name, `\`, "-") + ".history"
	_ = os.WriteFile(filepath.Join(c.dir, file), []byte(strings.Join(report, "\n")), 0o600) // The finding stands without it.
	if verdict == porcupine.Unknown {
		c.fail("the checker ran out of time on the %s in %s", kind, file)
		return
	}
	c.fail("the %s in %s are not linearizable", kind, file)
}

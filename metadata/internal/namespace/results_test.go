package namespace

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nasd-project/nasd/metadata"
)

func TestAResultLastsTenMinutesAndThenGoes(t *testing.T) {
	for _, startedAfter := range []time.Duration{0, 599 * time.Second} { // into a period
		h := newHarness(t)
		h.under.Age += startedAfter
		h.make(root, h.top, "f", metadata.Regular, 0o644)
		remove := &metadata.Request{From: h.head, Call: "call", Op: &metadata.Remove{Dir: h.top, Name: "f"}}
		first := h.send(remove)
		h.make(root, h.top, "f", metadata.Regular, 0o644)
		for range 10 {
			h.under.Age += time.Minute
			h.under.Now.Sec ^= 1 << 20 // The wall clock jumps to and fro.
			if again := h.send(remove); !again.Replayed || again.Dir != first.Dir {
				t.Fatalf("the retransmission got %+v", again)
			}
		}
		h.ok(root, &metadata.Lookup{Dir: h.top, Name: "f"})
		for range 11 {
			h.under.Age += time.Minute
			h.ok(root, &metadata.Collected{})
		}
		if n := h.countKeys(resultTable); n != 0 {
			t.Errorf("%d results outlived two periods", n)
		}
	}
}

func TestARefusalIsFinalForItsCall(t *testing.T) {
	h := newHarness(t)
	remove := &metadata.Request{Call: "call", Op: &metadata.Remove{Dir: h.top, Name: "f"}}
	h.send(remove)
	h.make(root, h.top, "f", metadata.Regular, 0o644)
	if errno := h.send(remove).Errno; errno != metadata.ErrNotFound {
		t.Errorf("a delayed copy got %d", errno)
	}
}

func TestNoSpaceIsFinalOnceAHeadHasGivenUp(t *testing.T) {
	h := newHarness(t)
	create := func(call metadata.CallID, patient, full bool) metadata.Errno {
		h.under.Full = full
		return h.send(&metadata.Request{Call: call, Patient: patient, Op: &metadata.Create{Dir: h.top, Name: string(call), Type: metadata.FIFO}}).Errno
	}
	if first, second := create("waits", true, true), create("waits", true, false); first != metadata.ErrNoSpace || second != 0 {
		t.Errorf("a head that waited for space got %d and then %d", first, second)
	}
	_ = create("refused", false, true)
	if errno := create("refused", true, false); errno != metadata.ErrNoSpace {
		t.Errorf("a copy at another head got %d after the client was refused", errno)
	}
	for i := range maxNoSpaceResults + 100 {
		_ = create(metadata.CallID(fmt.Sprint(i)), false, true)
	}
	if n := h.countKeys(resultTable); n != maxNoSpaceResults+1 {
		t.Errorf("%d results are on a full disk", n)
	}
}

func TestAFullDiskRefusesOnlyGrowth(t *testing.T) {
	h := newHarness(t)
	create := &metadata.Request{From: h.head, Call: "call", Op: &metadata.Create{Dir: h.top, Name: "f", Type: metadata.Regular}}
	file := h.send(create).Node.After.Inode
	h.under.Full = true
	if errno := h.send(create).Errno; errno != 0 {
		t.Errorf("the retransmission of a create that worked got %v", errno)
	}
	h.want(metadata.ErrNoSpace, root, &metadata.Create{Dir: h.top, Name: "g", Type: metadata.Regular})
	h.want(metadata.ErrNoSpace, root, &metadata.Link{Dir: h.top, Name: "g", Inode: file})
	h.want(metadata.ErrNoSpace, root, &metadata.Write{Inode: file, Pieces: []metadata.Range{oneByte}, Inline: []byte("x")})
	h.ok(root, &metadata.SetAttr{Inode: file, Update: resize(0)})
	h.ok(root, &metadata.Remove{Dir: h.top, Name: "f"})
}

func TestChangesInOneInstantGetDifferentTimes(t *testing.T) {
	h := newHarness(t)
	last := h.attr(h.top)
	for _, name := range []string{"a", "b", "c"} {
		dir := h.ok(root, &metadata.Create{Dir: h.top, Name: name, Type: metadata.FIFO}).Dir
		if dir.Before != last.Stamp() || !last.Mtime.Before(dir.After.Mtime) {
			t.Fatalf("after %+v came %+v", last.Stamp(), dir)
		}
		last = dir.After
	}
}

func TestResultsOfBothPeriodsOutliveARestart(t *testing.T) {
	for _, calls := range []int{3, maxRefiltered + 2} {
		h := newHarness(t)
		call := func(i int) *metadata.Request {
			return &metadata.Request{Call: metadata.CallID(fmt.Sprintf("%06d", i)), Op: &metadata.Remove{Dir: h.top, Name: "f"}}
		}
		batch := h.Begin()
		for i := range calls {
			batch.Apply(h.under, call(i))
		}
		h.under.Age += periodLength
		batch.Apply(h.under, call(calls))
		if err := errors.Join(batch.Commit(), h.Reload()); err != nil {
			t.Fatal(err)
		}
		for i, old := range map[int]bool{0: true, calls - 1: true, calls: true, calls + 1: false} {
			if h.send(call(i)).Replayed != old || !h.send(call(i)).Replayed {
				t.Errorf("call %d after %d was not carried out just once", i, calls)
			}
		}
	}
}

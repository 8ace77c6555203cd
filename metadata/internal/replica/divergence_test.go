package replica

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fifo(name string) *metadata.Create {
	return &metadata.Create{Dir: top, Name: name, Type: metadata.FIFO}
}

// digests returns each member's, at one entry.
func (r *trio) digests(t *testing.T, leader id.Node) (all [4]Digest) {
	t.Helper()
	marked, err := r.members[leader].Status().Leadership.RequestDigests(t.Context())
	check(t, err)
	for node := 1; node <= 3; node++ {
		all[node], err = r.members[node].Digest(t.Context(), marked)
		check(t, err)
	}
	return all
}

func TestEntriesStayInFormat1UntilTheClusterIsUpgraded(t *testing.T) {
	r := startTrio(t)
	leader := r.members[1]
	formats := func() (found []wire.Format) {
		stored, err := openLog(leader.DB, 0)
		check(t, err)
		entries, err := stored.Entries(stored.truncated.Index+1, stored.last()+1, 1<<30)
		check(t, err)
		for _, e := range entries {
			var p payload
			check(t, wire.Decode(e.Data, &p))
			if p.Format != 0 {
				found = append(found, p.Format)
			}
		}
		return found
	}
	if got := leader.Machine.Ledger().Upgraded; got != 0 {
		t.Errorf("at format 1 the ledger stores format %d, which the release would refuse", got)
	}
	r.upgraded.Store(true)
	leader.must(t, fifo("a"))
	r.upgraded.Store(false) // A leader may have an older copy of the state than its predecessor had.
	leader.must(t, fifo("b"))
	if got := fmt.Sprintf("%d", formats()); got != "[1 1 2 2]" {
		t.Errorf("the entries have the formats %s", got)
	}
	for _, m := range r.members[1:] {
		disktest.Await(t, "each replica follows", func() bool { return m.Machine.Format() == wire.Format2 })
	}
}

func TestDigestsAreTakenAtTheSameEntryUnderLoad(t *testing.T) {
	r := startTrio(t)
	r.upgraded.Store(true)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := range 500 {
			r.members[1].must(t, fifo(fmt.Sprint(i)))
		}
	}()
	seen := map[Digest]bool{}
	for loaded := true; loaded; {
		select {
		case <-done:
			loaded = false
		default:
		}
		d := r.digests(t, 1)
		if d[1] != d[2] || d[1] != d[3] {
			t.Errorf("equal replicas have the digests %x", d[1:])
		}
		seen[d[1]] = true
	}
	if len(seen) < 2 {
		t.Error("the digest did not change with the namespace")
	}
}

func TestADivergedReplicaKeepsItsLogThroughARebuild(t *testing.T) {
	r := startTrio(t)
	r.upgraded.Store(true)
	leader, sick := r.members[1], r.members[3]
	start, _ := namespace.Span(0)
	check(t, sick.DB.Set(append(start, "stray"...), nil, pebble.Sync))
	if d := r.digests(t, 1); d[1] != d[2] || d[1] == d[3] {
		t.Fatalf("node 3 differs, and the digests are %x", d[1:])
	}

	check(t, sick.MarkDiverged(t.Context()))
	marked, err := leader.Status().Leadership.RequestDigests(t.Context())
	check(t, err)
	_, err = sick.Digest(t.Context(), marked)
	check(t, err)
	if r.lookUp(".") != nil {
		t.Error("it still answers queries")
	}
	disktest.Await(t, "the leader no longer counts it", func() bool { return len(leader.Status().Current) == 2 })
	disktest.Await(t, "the mark would survive a power cut", func() bool {
		stored, err := openLog(open(t, 3, sick.fs.PowerCut(0, 0)).DB, 0)
		return err == nil && stored.divergence.Pending
	})

	// The copy is older than a command that only the leader and the diverged replica have.
	check(t, leader.Status().Leadership.CopyState(func(at *Checkpoint, state pebble.Reader) error {
		r.cutOff(2)
		leader.must(t, fifo("late"))
		return sick.Rebuild(t.Context(), at, func(into *disk.Replacement) error {
			start, end := namespace.Span(0)
			return disk.Scan(state, start, end, func(key, value []byte) bool {
				into.Set(key, value)
				return true
			})
		})
	}))
	if _, err := sick.Digest(t.Context(), marked); err == nil {
		t.Error("it still gives the digest of its former state")
	}
	r.cutOff(1)
	disktest.Await(t, "the rebuilt replica leads", func() bool { return sick.Status().Leadership != nil })
	sick.must(t, &metadata.Lookup{Dir: top, Name: "late"})
	if status := sick.Status().Divergence; status.Pending || status.Found == (metadata.Time{}) {
		t.Errorf("after the rebuild it reports %+v", status)
	}
}

func TestADivergedLeaderRefusesEverythingAndHandsOver(t *testing.T) {
	r := startTrio(t)
	r.upgraded.Store(true)
	leadership := r.members[1].Status().Leadership
	check(t, r.members[1].MarkDiverged(t.Context()))
	for _, op := range []metadata.Op{fifo("a"), &metadata.GetAttr{Inode: top}} {
		if _, err := leadership.Do(t.Context(), &metadata.Request{Op: op}); !errors.Is(err, ErrNotLeader) {
			t.Errorf("%T: got %v, want a refusal", op, err)
		}
	}
	disktest.Await(t, "another leads, and does not count it", func() bool {
		return len(r.members[2].Status().Current) == 2 || len(r.members[3].Status().Current) == 2
	})
}

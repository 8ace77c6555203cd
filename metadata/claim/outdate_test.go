package claim

import "testing"

func TestADirectorysBreakOutlastsItsDeadlineUntilItIsPassedOn(t *testing.T) {
	w := World{Caller: Holder{Head: 1}, Runs: func(Holder) bool { return true }, Serial: 1}
	table := new(Table)
	table.Apply(w, &Opening{Lease: Lease{Key: "key", Directory: true, State: CacheReads | CacheHandle}})
	table.Apply(w, &Outdate{})

	w.Now = Instant(2 * BreakTimeout.Milliseconds())
	table.Apply(w, &Tidy{})
	overdue := table.Overdue()
	if len(overdue) != 1 {
		t.Fatalf("the overdue breaks are %+v", overdue)
	}

	table.Apply(w, &Told{Lease: "key", Serial: overdue[0].Lease.Serial})
	table.Apply(w, &Tidy{})
	if l := table.Lease("key"); l.Breaking || l.State != 0 {
		t.Errorf("the lease is %+v", l)
	}
}

package vfs

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func readFrom(t *testing.T, f *feed, place uint64) *feedPage {
	t.Helper()
	page, err := f.read(t.Context(), &feedPage{Next: place})
	if err != nil {
		t.Fatal(err)
	}
	return page
}

func TestAFeedWakesItsReaderWithTheNextEvents(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFeed()
		first := readFrom(t, f, 0)
		if first.Gap || !f.wanted() {
			t.Fatalf("the first read gets %+v, and the feed is wanted: %v", first, f.wanted())
		}
		events := []event{{Name: "a"}, {Name: "b"}}
		time.AfterFunc(feedPoll/2, func() { f.append(events) })
		began := time.Now()
		page := readFrom(t, f, first.Next)
		if page.Gap || !slices.Equal(page.Events, events) || time.Since(began) != feedPoll/2 {
			t.Errorf("after %v it gets %+v", time.Since(began), page)
		}
	})
}

func TestAReaderThatMayHaveMissedEventsFindsAGap(t *testing.T) {
	for name, miss := range map[string]func(*feed){
		"it fell too far behind": func(f *feed) {
			for range 2*feedLength + 1 {
				f.append([]event{{}})
			}
		},
		"it stayed away": func(f *feed) {
			time.Sleep(feedLinger + time.Second)
			f.expire()
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFeed()
			place := readFrom(t, f, 0).Next
			miss(f)
			if page := readFrom(t, f, place); !page.Gap {
				t.Errorf("%s, and got %d events and no gap", name, len(page.Events))
			}
		})
	}
}

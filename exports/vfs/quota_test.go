package vfs

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

// oneShare stands for a cluster with one share, whose ranks count what the test tells them.
type oneShare struct {
	share   *Share
	held    amount
	surveys int
}

func (c *oneShare) Shares() *Shares { return share.NewTable([]*Share{c.share}) }

func (c *oneShare) Pause(ctx context.Context, d time.Duration) error { return chore.Sleep(ctx, d) }

func (c *oneShare) usage(_ context.Context, id ShareID) (metadata.Usages, error) {
	c.surveys++
	return metadata.Usages{{Share: id, Live: c.held}}, nil
}

func quotasOver(options share.Options) (*quotas, *oneShare) {
	c := &oneShare{share: &Share{ID: 1, Name: "a", Options: options}}
	return newQuotas(c, c, c), c
}

func TestFilesAreAdmittedUpToTheQuotaWithOneSurveyASlice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const quota = 10 * minSliceFiles
		q, c := quotasOver(share.Options{QuotaFiles: quota})
		for range 2 * quota {
			charged, admitted, err := q.chargeFile(t.Context(), c.share, func(ShareID) { t.Error("flushed with nothing pending") })
			if err != nil {
				t.Fatal(err)
			}
			if !admitted {
				break
			}
			c.held = c.held.Plus(charged)
			q.settle(c.share.ID, charged)
		}
		if want := quota/minSliceFiles + 1; c.held.Files != quota || c.surveys != want {
			t.Errorf("admitted %d files with %d surveys; want %d with %d", c.held.Files, c.surveys, quota, want)
		}
	})
}

func TestAWriteThatIsBlockedByBufferedOnesHasThemFlushed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, c := quotasOver(share.Options{Quota: 100})
		file := &Attr{Share: c.share.ID}
		span := Range{Length: 60}
		if err := q.awaitWrite(t.Context(), file, span, nil); err != nil {
			t.Fatal(err)
		}
		buffered, admitted := q.chargeWrite(file, span)
		if !admitted {
			t.Fatal("the first write was refused")
		}
		if _, admitted := q.chargeWrite(file, span); admitted {
			t.Fatal("both writes were admitted")
		}
		flush := func(id ShareID) {
			c.held = buffered
			q.settle(id, buffered)
		}
		if err := q.awaitWrite(t.Context(), file, span, flush); !errors.Is(err, ErrQuota) {
			t.Errorf("once the first write is committed, the second gets %v", err)
		}
	})
}

func TestAnOldSurveyAdmitsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, c := quotasOver(share.Options{Quota: 100})
		file := &Attr{Share: c.share.ID}
		span := Range{Length: 1}
		if err := q.awaitWrite(t.Context(), file, span, nil); err != nil {
			t.Fatal(err)
		}
		_, whenNew := q.chargeWrite(file, span)
		time.Sleep(surveyLife)
		_, whenOld := q.chargeWrite(file, span)
		if !whenNew || whenOld {
			t.Errorf("admitted by a new survey: %v, and by an old one: %v", whenNew, whenOld)
		}
	})
}

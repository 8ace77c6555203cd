package rank

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/metadata"
)

// maxOverdueBreaks bounds the breaks of one directory that a leader passes on at once.
const maxOverdueBreaks = 32

// sendOverdueBreaks passes on the breaks of a directory's leases that no head has: the one that
// made the change has died, or the change was a rank's own. The next round tries again.
func (l *leader) sendOverdueBreaks(ctx context.Context, c *metadata.Claimed) {
	var calls errgroup.Group
	calls.SetLimit(maxOverdueBreaks)
	for _, b := range c.Table.Overdue() {
		calls.Go(func() error {
			return l.recall(ctx, &metadata.Recall{Inode: c.Inode, Holder: metadata.Grant(b.Holder), Break: b})
		})
	}
	_ = calls.Wait()
}

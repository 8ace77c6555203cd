package vfs

import (
	"context"
	"slices"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Claims returns an inode's lock table.
func (fs *FS) Claims(ctx context.Context, ino Inode) (*claim.Table, Attr, error) {
	return fs.claims.table(ctx, ino)
}

// AllClaims visits every lock table. It may miss one whose subtree moves meanwhile.
func (fs *FS) AllClaims(ctx context.Context, visit func(Inode, *claim.Table) error) error {
	return fs.claims.eachTable(ctx, visit)
}

// Evict carries out an eviction on every file that it covers, and counts those.
func (fs *FS) Evict(ctx context.Context, eviction *claim.Evict) (files int, err error) {
	return fs.claims.evict(ctx, eviction)
}

func (c *claims) table(ctx context.Context, ino Inode) (*claim.Table, Attr, error) {
	reply, err := c.ranks.query(ctx, Cred{}, &metadata.GetClaims{Inode: ino})
	if err != nil {
		return nil, Attr{}, err
	}
	return &reply.Claimed[0].Table, reply.Node.After, nil
}

func (c *claims) eachTable(ctx context.Context, visit func(Inode, *claim.Table) error) error {
	for _, rank := range c.ranks.all() {
		list := metadata.ListClaims{Rank: rank.ID}
		for more := true; more; {
			page, err := c.ranks.query(ctx, Cred{}, new(list))
			if err != nil {
				return err
			}
			for i := range page.Claimed {
				claimed := &page.Claimed[i]
				if err := visit(claimed.Inode, &claimed.Table); err != nil {
					return err
				}
				list.After = claimed.Inode
			}
			more = page.More
		}
	}
	return nil
}

func (c *claims) evict(ctx context.Context, eviction *claim.Evict) (files int, err error) {
	err = c.eachTable(ctx, func(ino Inode, t *claim.Table) error {
		locks := slices.ContainsFunc(t.Locks, func(l claim.Lock) bool { return eviction.Covers(l.Owner) })
		opens := slices.ContainsFunc(t.Opens, func(o claim.Open) bool { return eviction.Covers(o.Owner) })
		if !locks && !opens {
			return nil
		}
		_, err := c.apply(ctx, &Caller{}, ino, eviction)
		if err == nil {
			files++
		}
		return ctx.Err()
	})
	return files, err
}

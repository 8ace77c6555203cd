package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// cachedClaims is a file's lock table as this head last fetched it, so that each write need not. file.mu guards it.
type cachedClaims struct {
	table  *claim.Table // nil until a call has needed it
	serial uint64
}

// allow reports whether the table that a summary describes is known to let a call go ahead.
func (k *cachedClaims) allow(c *claim.Contend, current claim.Summary) bool {
	return !c.Minds(current) || k.table != nil && k.serial == current.Serial && c.Clear(k.table)
}

// clearWay is for reads and writes, which no rank checks. It deals with whatever in a file's
// table stands in their way, and reports whether anything did.
func (c *claims) clearWay(ctx context.Context, who *Caller, a *Attr, intent claim.Intent, span Range) (contended bool, err error) {
	contention := who.contention(a.Inode, intent, span)
	if !contention.Minds(a.Claims) {
		return false, nil
	}
	table, attr, err := c.table(ctx, a.Inode)
	if err != nil {
		return false, err
	}
	if f := c.files.find(a.Inode); f != nil {
		f.mu.Lock()
		f.update(&attr)
		f.claims = cachedClaims{table: table, serial: attr.Claims.Serial}
		f.mu.Unlock()
	}
	if contention.Clear(table) {
		return false, nil
	}
	_, err = c.apply(ctx, who, a.Inode, contention)
	return true, err
}

// uncontested repeats a command until no other head's grant, and no other client's claim, stands in its way.
// It then passes on the breaks of the directories that the command has changed.
func (c *claims) uncontested(ctx context.Context, who *Caller, command func() (*Reply, error)) (*Reply, error) {
	for {
		reply, err := c.ranks.recalling(ctx, command)
		if !errors.Is(err, metadata.ErrClaimed) {
			for _, outdated := range reply.Outdated {
				c.sendBreaks(ctx, outdated.Dir, outdated.Breaks)
			}
			return reply, err
		}
		contested := reply.Node.After.Inode
		_, err = c.apply(ctx, who, contested, who.contention(contested, reply.Intent, Range{}))
		switch {
		case err == nil || errors.Is(err, ErrStale): // The claim, or its file, has gone.
		case errors.Is(err, claim.ErrShared) && reply.Intent == claim.Replacing:
			return new(Reply), ErrAccess // as Windows answers
		default:
			return new(Reply), err
		}
	}
}

package metadata

import (
	"context"

	"github.com/nasd-project/nasd/coordination/id"
)

// Ancestry returns an inode and the directories above it, each under its own name,
// up to its share's root. It ends early at a file that has lost its first name.
// It may be out of date if one of them is being renamed.
func Ancestry(ctx context.Context, ranks Ranks, ino id.Inode) (chain []Entry, err error) {
	const maxDepth = 4096
	for len(chain) < maxDepth {
		reply, err := ranks.Do(ctx, &Request{Op: &Trace{Inode: ino}})
		if err == nil {
			err = reply.Err()
		}
		if err != nil {
			return nil, err
		}
		chain = append(chain, reply.Entries...)
		if !reply.More {
			return chain, nil
		}
		// The last entry is only the number of an ancestor, from which the trace goes on.
		ino = chain[len(chain)-1].Inode
		chain = chain[:len(chain)-1]
	}
	return nil, ErrNameTooLong
}

// Ancestry is the function of that name, through the client's ranks.
func (c *Client) Ancestry(ctx context.Context, ino id.Inode) ([]Entry, error) {
	return Ancestry(ctx, c.ranks, ino)
}

package coordination

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
)

// Ranks draw inode numbers in blocks, in order, so that the numbers stay dense
// and fit the 32 bits of old clients for as long as they can.
const inodeBlock = 1 << 20

// firstInode skips the numbers that programs take for "none" or for a root.
const firstInode = 16

func inodeKey(rank id.Rank, first id.Inode) string {
	return fmt.Sprintf("%s%d/%020d", inodesKey, rank, first)
}

// DrawInodes returns a rank's first range at or past after, making one if it
// has none. A rank that crashed before it stored a range thus gets it again.
func (c *Cluster) DrawInodes(ctx context.Context, rank id.Rank, after id.Inode) (drawn id.InodeRange, err error) {
	end := clientv3.GetPrefixRangeEnd(fmt.Sprintf("%s%d/", inodesKey, rank))
	found, err := c.etcd.Get(ctx, inodeKey(rank, after), clientv3.WithRange(end), clientv3.WithLimit(1))
	if err != nil {
		return drawn, err
	}
	if len(found.Kvs) > 0 {
		err = json.Unmarshal(found.Kvs[0].Value, &drawn)
		return drawn, err
	}
	err = c.change(ctx, func(stm concurrency.STM) error {
		blocks, err := count(stm, "inode-blocks")
		drawn = id.InodeRange{First: max(id.Inode(blocks-1)*inodeBlock, firstInode), End: id.Inode(blocks) * inodeBlock}
		stm.Put(inodeKey(rank, drawn.First), encode(drawn))
		return err
	})
	return drawn, err
}

// Minter returns the rank that drew an inode's number, if this state knows it.
func (s *State) Minter(ino id.Inode) (rank id.Rank, known bool) {
	rank, known = s.minters[ino/inodeBlock]
	return rank, known
}

func (s Snapshot) minters() (map[id.Inode]id.Rank, error) {
	blocks := map[id.Inode]id.Rank{}
	for key := range s.Keys {
		if rest, is := strings.CutPrefix(key, inodesKey); is {
			var rank id.Rank
			var first id.Inode
			if _, err := fmt.Sscanf(rest, "%d/%d", &rank, &first); err != nil {
				return nil, fmt.Errorf("read %s from etcd: %w", key, err)
			}
			blocks[first/inodeBlock] = rank
		}
	}
	return blocks, nil
}

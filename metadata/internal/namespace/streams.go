package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// An inode's named streams are the files of a hidden directory, so they need no
// rules of their own. When the inode drops that directory, it goes on the discard
// list, and the leader empties it in the background.

func (b *Batch) makeStreams(op *metadata.MakeStreams) metadata.Errno {
	n, errno := b.find(op.Inode)
	if errno != 0 {
		return errno
	}
	b.reply.Node.After = n.Attr
	if n.Streams != 0 {
		return 0
	}
	dir := b.blank(n.Share, metadata.Directory)
	if errno := b.mint(dir); errno != 0 {
		return errno
	}
	dir.Hidden = true
	dir.Parent = n.Inode
	n.Streams = dir.Inode
	b.save(dir, &metadata.Change{})
	b.save(n, &b.reply.Node)
	return 0
}

// strip removes an inode's streams and extended attributes.
func (b *Batch) strip(n *inode) {
	if n.Streams != 0 {
		b.setCounted(b.keys.about(discardTable, n.Streams), nil, true, &b.ledger.Discards)
	}
	b.putXattrs(n, nil)
	n.Streams = 0
}

func (b *Batch) discard(op *metadata.Discard) metadata.Errno {
	k := b.keys.about(discardTable, op.Dir)
	if !b.has(k) {
		return 0
	}
	dir, errno := b.findOrBorrow(metadata.Want{Inode: op.Dir})
	switch {
	case errno == metadata.ErrStale: // A recovery has lost it.
	case errno != 0:
		return errno
	case dir.Entries > 0:
		return metadata.ErrNotEmpty
	default:
		b.unlink(dir, dir, "", &b.reply.Node)
	}
	b.setCounted(k, nil, false, &b.ledger.Discards)
	return 0
}

// Discards returns up to limit directories of streams that are to be emptied and destroyed.
func (m *Machine) Discards(limit int) (dirs []id.Inode, err error) {
	err = m.read(func(r *reader) {
		if r.ledger.Discards > 0 {
			r.forEachListed(discardTable, limit, func(dir id.Inode) { dirs = append(dirs, dir) })
		}
	})
	return dirs, err
}

func (r *reader) xattrs(n *inode) (all metadata.Xattrs) {
	if n.XattrSize > 0 && !r.load(r.keys.part(n.Inode, xattrPart), &all) {
		r.fail(errInconsistent)
	}
	return all
}

func (b *Batch) putXattrs(n *inode, all metadata.Xattrs) {
	k := b.keys.part(n.Inode, xattrPart)
	if len(all) > 0 {
		b.out.put(k, &all)
	} else if n.XattrSize > 0 {
		b.out.remove(k)
	}
	n.XattrSize = uint32(all.Size())
}

func (r *reader) getXattrs(op *metadata.GetXattrs, reply *metadata.Reply) metadata.Errno {
	n, errno := r.find(op.Inode)
	if errno == 0 {
		reply.Node.After = n.Attr
		reply.Xattrs = r.xattrs(n)
	}
	return errno
}

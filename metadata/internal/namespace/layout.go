package namespace

import (
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// fragments chooses small extents that touch another, or that keep an object which is half dead.
// Rewriting either leaves fewer extents or less waste, so a file is not rewritten for ever.
func (r *reader) fragments(op *metadata.Fragments, reply *metadata.Reply) metadata.Errno {
	n, errno := r.file(op.Inode)
	if errno != 0 {
		return errno
	}
	reply.Node.After = n.Attr
	all, more := r.extents(n.Inode, op.Range.Intersect(metadata.Range{Length: n.Size}), metadata.MaxPieces)
	joins := func(i int) bool {
		return i > 0 && i < len(all) && all[i-1].End() == all[i].Offset &&
			max(all[i-1].Length, all[i].Length) < metadata.SmallExtent
	}
	room := op.Limit
	for i, e := range all {
		if e.Length < metadata.SmallExtent && e.End() <= n.Size && (joins(i) || joins(i+1) || r.halfDead(e.Object)) {
			if e.Length > room {
				more = true
				break
			}
			reply.Extents = append(reply.Extents, e)
			room -= e.Length
		}
		reply.Count = e.End()
	}
	reply.More = more
	return 0
}

func (r *reader) halfDead(object id.Object) bool {
	var ref reference
	return r.load(r.keys.object(object), &ref) && ref.Live <= ref.Size/2
}

func (b *Batch) rewrite(op *metadata.Rewrite) metadata.Errno {
	n, errno := b.file(op.Inode)
	if errno != 0 {
		return errno
	}
	write := &metadata.Write{Inode: op.Inode, Pieces: metadata.Joined(op.Old), Object: op.Object}
	size, end, valid := measure(write)
	switch {
	case !valid || len(op.Old) > metadata.MaxPieces:
		return metadata.ErrInvalid
	case !b.grantValid(metadata.Grant{Head: op.Object.Head, Epoch: op.Object.Epoch}):
		return metadata.ErrNoGrant // The sweep may already have deleted the object.
	case end > n.Size:
		return metadata.ErrChanged
	}
	for _, old := range op.Old {
		var now metadata.Extent
		if !b.load(b.keys.extent(n.Inode, old.End()), &now) || now != old {
			return metadata.ErrChanged
		}
	}
	b.writeExtents(n, write, size)
	b.save(n, &b.reply.Node)
	return 0
}

func (r *reader) neighbours(op *metadata.Neighbours, reply *metadata.Reply) metadata.Errno {
	n, errno := r.file(op.Inode)
	if errno != 0 || r.own(n.Parent) == nil {
		return errno
	}
	e, found := r.entry(n.Parent, n.Name)
	left := min(op.Names, metadata.MaxListed)
	if !found || left == 0 {
		return 0
	}
	r.scan(r.keys.cookie(n.Parent, e.Cookie+1), r.keys.part(n.Parent, cookiePart+1), func(_ key, value []byte) bool {
		e = metadata.Entry{}
		if !r.decode(value, &e) {
			return false
		}
		if extent, found := r.soleExtent(e.Inode, uint64(op.MaxSize)); found {
			reply.Extents = append(reply.Extents, extent)
		}
		left--
		return left > 0
	})
	return 0
}

// soleExtent returns the extent of a small file that is all in one, from the start of its object.
func (r *reader) soleExtent(ino id.Inode, maxSize uint64) (extent metadata.Extent, found bool) {
	n := r.own(ino)
	if n == nil || n.Extents != 1 || n.Size > maxSize {
		return extent, false
	}
	found = r.load(r.keys.extent(ino, n.Size), &extent)
	return extent, found && extent.Whole(n.Size)
}

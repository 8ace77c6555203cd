package namespace

import (
	"math"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// file returns an inode that must be a regular file.
func (r *reader) file(ino id.Inode) (*inode, metadata.Errno) {
	n, errno := r.find(ino)
	switch {
	case errno != 0 || n.Type == metadata.Regular:
		return n, errno
	case n.Type == metadata.Directory:
		return nil, metadata.ErrIsDir
	}
	return nil, metadata.ErrInvalid
}

func (b *Batch) write(op *metadata.Write) metadata.Errno {
	n, errno := b.file(op.Inode)
	if errno != 0 {
		return errno
	}
	size, end, valid := measure(op)
	head := b.request.From.Head
	inline := len(op.Inline) > 0
	switch {
	case !valid:
		return metadata.ErrInvalid
	case head == 0 || n.Grant.Head != head:
		return metadata.ErrNoGrant
	case !inline && !b.grantValid(metadata.Grant{Head: op.Object.Head, Epoch: op.Object.Epoch}):
		return metadata.ErrNoGrant // The sweep may already have deleted the object.
	case inline && b.full:
		return metadata.ErrNoSpace
	case end > n.Size && !b.mayGrow(n):
		return metadata.ErrAgain
	}

	b.reply.Node.Before = n.Stamp()
	if inline {
		b.writeInline(n, op, end)
	} else {
		b.writeExtents(n, op, size)
	}
	n.Size = max(n.Size, end)
	n.DOS |= metadata.Archive
	n.ChangeTime = metadata.Time{}
	setIf(!op.KeepMtime, &n.Mtime, op.Time)
	if n.Ctime.Before(op.Time) || n.Ctime.Sec > b.now.Sec+1 {
		n.Ctime = op.Time
	}
	if op.Unprivileged {
		n.Mode = n.Mode.Unprivileged()
	}
	b.grantToCaller(n)
	b.save(n, &b.reply.Node)
	return 0
}

// measure returns how many bytes a Write carries and where the last one ends.
func measure(op *metadata.Write) (size, end uint64, valid bool) {
	for _, piece := range op.Pieces {
		tooFar := piece.Offset > metadata.MaxFileSize || piece.Length > metadata.MaxFileSize-piece.Offset
		if piece.Offset < end || piece.Length == 0 || tooFar {
			return 0, 0, false
		}
		size += piece.Length
		end = piece.End()
	}
	if len(op.Inline) > 0 {
		return size, end, size == uint64(len(op.Inline)) && end <= metadata.MaxInline
	}
	return size, end, size > 0 && len(op.Pieces) <= metadata.MaxPieces && op.Object.Inode == op.Inode
}

func (b *Batch) writeInline(n *inode, op *metadata.Write, end uint64) {
	data := b.inline(n)
	source := op.Inline
	data = append(data, make([]byte, max(int(end)-len(data), 0))...)
	for _, piece := range op.Pieces {
		b.punch(n, piece, math.MaxInt)
		copied := copy(data[piece.Offset:piece.End()], source)
		source = source[copied:]
	}
	b.setInline(n, data)
}

func (b *Batch) writeExtents(n *inode, op *metadata.Write, size uint64) {
	if first := op.Pieces[0]; first.Offset == 0 && first.Length >= n.Inline {
		b.setInline(n, nil)
	}
	for _, piece := range op.Pieces {
		b.punch(n, piece, math.MaxInt)
	}
	var at uint64
	for _, piece := range op.Pieces {
		b.putExtent(n, metadata.Extent{Range: piece, Object: op.Object, At: at})
		at += piece.Length
	}
	b.out.put(b.keys.object(op.Object), &reference{Size: size, Live: size})
}

func (b *Batch) setInline(n *inode, data []byte) {
	k := b.keys.part(n.Inode, inlinePart)
	if len(data) > 0 {
		b.out.putBytes(k, data)
	} else if n.Inline > 0 {
		b.out.remove(k)
	}
	n.Used += uint64(len(data)) - n.Inline
	n.Inline = uint64(len(data))
}

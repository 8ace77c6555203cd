package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
)

// stable_how. DATA_SYNC, between these, is served as FILE_SYNC.
const (
	unstable = 0
	fileSync = 2
)

// readHeaderSize is what comes between the status of a READ and its data.
const readHeaderSize = postOpAttrSize + 4 + 4 + 4

func (r *request) read(ctx context.Context) error {
	offset := r.Args.Uint64()
	count := int(min(r.Args.Uint32(), r.maxPayload()))
	if err := r.decoded(); err != nil {
		return err
	}
	// The data goes straight to its place in the reply, and the header is written after it.
	w := &r.Reply
	r.Grow(readHeaderSize + xdr.Pad(count))
	start := len(w.Bytes) + readHeaderSize
	n, attr, err := r.fs.Read(ctx, &r.who, r.inode, offset, w.Bytes[start:start+count])
	if err != nil {
		return err
	}
	r.putPostOp(&attr)
	w.Uint32(uint32(n))
	w.Bool(n < count || offset+uint64(n) >= attr.Size) // eof
	w.Uint32(uint32(n))
	w.Bytes = w.Bytes[:start+n]
	w.Align()
	return nil
}

func (r *request) write(ctx context.Context) error {
	offset := r.Args.Uint64()
	count := r.Args.Uint32()
	how := r.Args.Enum(fileSync)
	data := r.Args.Opaque(rpc.MaxPayload)
	if err := r.decoded(); err != nil {
		return err
	}
	if count > uint32(len(data)) {
		return vfs.ErrInvalid
	}
	if how != unstable {
		how = fileSync
	}
	r.who.Message = r.Message()
	written, err := r.fs.Write(ctx, &r.who, r.inode, offset, data[:count], how == fileSync)
	if err != nil {
		return err
	}
	r.putChange(&written.Change)
	r.Reply.Uint32(count)
	r.Reply.Uint32(how)
	r.Reply.Uint64(uint64(written.Verifier))
	return nil
}

// commit commits the whole file, whatever range was asked for.
func (r *request) commit(ctx context.Context) error {
	r.Args.Uint64() // the offset
	r.Args.Uint32() // the count
	if err := r.decoded(); err != nil {
		return err
	}
	written, err := r.fs.Commit(ctx, r.inode)
	if err == nil {
		r.putChange(&written.Change)
		r.Reply.Uint64(uint64(written.Verifier))
	}
	return err
}

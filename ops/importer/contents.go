package importer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	chunkSize = 1 << 20
	// A file is copied a window at a time, and each is read back before the next is written.
	// So only the last window of an interrupted draft is in doubt, and the next run starts there.
	windowSize = 32 * chunkSize
	// A block of zeros becomes a hole.
	blockSize = 32 << 10
	// originXattr says what a draft is a copy of.
	originXattr = "nasd.import"
)

var (
	zeros      [blockSize]byte
	digestSeed = maphash.MakeSeed()
)

// chunk is a part of a file as it was read from the source.
type chunk struct {
	vfs.Range
	digest uint64
}

// copyToDraft copies a file's contents and attributes, so that the draft only has to be renamed.
func (r *run) copyToDraft(ctx context.Context, dir *directory, e *entry, progress func(uint64)) (vfs.Inode, error) {
	from, err := r.source.open(ctx, e)
	if err != nil {
		return 0, err
	}
	defer from.close()
	draft, err := r.openDraft(ctx, dir, e)
	if err != nil {
		return 0, err
	}
	to := r.tree.Open(r.who.Cred, draft.Inode)
	defer to.Close()
	buf := buffer.Get(int(min(e.Size, chunkSize)))
	defer buf.Release()
	at := windowStart(max(draft.Size, 1) - 1)
	for at < e.Size {
		var written []chunk
		at = min(from.nextData(at), e.Size)
		end := min(windowStart(at)+windowSize, e.Size)
		for at < end {
			data := buf.Bytes[:min(chunkSize, end-at)]
			if err := readAll(from, data, at); err != nil {
				return 0, err
			}
			size, err := writeSparsely(ctx, to, data, at)
			if err != nil {
				return 0, err
			}
			if size > 0 {
				written = append(written, chunk{vfs.Range{Offset: at, Length: uint64(len(data))}, maphash.Bytes(digestSeed, data)})
			}
			r.count(func(result *Result) { result.Bytes += size })
			at += uint64(len(data))
			progress(at)
			at = min(from.nextData(at), end)
		}
		if err := verify(ctx, to, written, buf.Bytes); err != nil {
			return 0, err
		}
	}
	size, mtime, err := from.stat()
	if err != nil || size != e.Size || mtime != e.Mtime {
		return 0, cmp.Or(err, errChanged)
	}
	final := e.Update
	final.Set |= vfs.FieldSize | vfs.FieldStrip
	_, err = r.tree.SetAttr(ctx, &r.who, &vfs.SetAttr{Inode: draft.Inode, Update: final})
	return draft.Inode, err
}

func windowStart(offset uint64) uint64 { return offset / windowSize * windowSize }

// openDraft takes up an earlier run's draft only if that is of the same file, and nobody but root can have written it.
func (r *run) openDraft(ctx context.Context, dir *directory, e *entry) (vfs.Attr, error) {
	const mode = 0o600
	origin := vfs.Xattrs{{Name: originXattr, Value: fmt.Sprint(e.Size, e.Mtime.Sec, e.Mtime.Nsec, e.number)}}
	op := vfs.Create{
		Dir:    dir.inode,
		Name:   draftName(e),
		Type:   vfs.Regular,
		Update: vfs.Update{Set: vfs.FieldMode | vfs.FieldACL, Mode: mode, Xattrs: origin},
	}
	reply, err := r.tree.Create(ctx, &r.who, new(op))
	if !errors.Is(err, vfs.ErrExists) {
		return reply.Node.After, err
	}
	reply, err = r.tree.Lookup(ctx, &r.who, dir.inode, op.Name)
	if old := reply.Node.After; err == nil && old.Type == vfs.Regular && old.UID == 0 && old.Mode == mode && old.ACL == "" {
		if found, err := r.tree.Xattrs(ctx, old.Inode); err == nil && slices.Equal(found, origin) {
			return old, nil
		}
	}
	if err := r.dropDraft(ctx, dir, e); err != nil {
		return vfs.Attr{}, err
	}
	reply, err = r.tree.Create(ctx, &r.who, &op)
	return reply.Node.After, err
}

func readAll(from reader, p []byte, offset uint64) error {
	n, err := from.read(p, offset)
	if err == nil && n < len(p) {
		err = errChanged
	}
	return err
}

// writeSparsely returns how many bytes it had to write.
func writeSparsely(ctx context.Context, to *guest.File, data []byte, offset uint64) (total uint64, err error) {
	blank := func(at int) bool { return bytes.HasPrefix(zeros[:], data[at:min(at+blockSize, len(data))]) }
	for start := 0; start < len(data); {
		end := start
		for end < len(data) && !blank(end) {
			end = min(end+blockSize, len(data))
		}
		n, _, err := to.WriteAt(ctx, data[start:end], offset+uint64(start))
		total += uint64(n)
		if err != nil {
			return total, err
		}
		start = end + blockSize // past the blank block
	}
	return total, nil
}

// verify makes chunks durable, and reads them back from the object servers.
func verify(ctx context.Context, file *guest.File, chunks []chunk, buf []byte) error {
	if err := file.Flush(ctx); err != nil {
		return err
	}
	for _, c := range chunks {
		data := buf[:c.Length]
		n, err := file.ReadAt(ctx, data, c.Offset)
		clear(data[n:])
		if err != nil {
			return err
		}
		if maphash.Bytes(digestSeed, data) != c.digest {
			return fmt.Errorf("what was written at byte %d reads back differently", c.Offset)
		}
	}
	return nil
}

func (r *run) sameContents(ctx context.Context, ino vfs.Inode, e *entry) (bool, error) {
	from, err := r.source.open(ctx, e)
	if err != nil {
		return false, err
	}
	defer from.close()
	ours := r.tree.Open(r.who.Cred, ino)
	buf := buffer.Get(2 * int(min(e.Size, chunkSize)))
	defer ours.Close()
	defer buf.Release()
	for at := uint64(0); at < e.Size; at += chunkSize {
		size := min(chunkSize, e.Size-at)
		theirs, here := buf.Bytes[:size], buf.Bytes[size:][:size]
		if err := readAll(from, theirs, at); err != nil {
			return false, err
		}
		n, err := ours.ReadAt(ctx, here, at)
		if err != nil || !bytes.Equal(here[:n], theirs) {
			return false, err
		}
	}
	return true, nil
}

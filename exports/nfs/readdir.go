package nfs

import (
	"context"
	"math"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// listingOverhead is the status, the attributes, the verifier, the list's end and eof.
	listingOverhead = 4 + postOpAttrSize + 8 + 4 + 4
	// entryOverhead is an entry less its name: the list's link, the fileid, the name's length and the cookie.
	entryOverhead = 4 + 8 + 4 + 8
	plusSize      = postOpAttrSize + postOpHandleSize
)

// readDir serves READDIR and READDIRPLUS. A cookie is good for ever, whatever verifier comes with it.
func (r *request) readDir(ctx context.Context) error {
	at := bookmarkOf(r.Args.Uint64())
	verifier := cookieVerifier(r.Args.Uint64())
	plus := r.is(gonfs.NFSProcedureReadDirPlus)
	extra := 0              // bytes that READDIRPLUS adds to each entry
	nameRoom := math.MaxInt // its dircount, which bounds the entries less those bytes
	if plus {
		extra = plusSize
		nameRoom = int(r.Args.Uint32())
	}
	room := int(min(r.Args.Uint32(), r.maxPayload())) - listingOverhead
	if err := r.decoded(); err != nil {
		return err
	}
	if room < 0 {
		return errTooSmall
	}
	const shortest = entryOverhead + 4
	limit := max(min(room/(shortest+extra), nameRoom/shortest), 1)
	reply, err := r.fs.ReadDir(ctx, &r.who, &vfs.ReadDir{Dir: r.inode, After: at.after, Limit: uint32(limit), WithAttrs: plus})
	if err != nil {
		return err
	}
	now := vfs.HorizonOf(reply)
	if at.horizon == 0 && at.after != 0 && verifier.predates(now) {
		at.horizon = now
	}
	at.horizon.Clip(reply)

	fitting, size := 0, 0
	for _, e := range reply.Entries {
		own := entryOverhead + xdr.Pad(len(e.Name))
		nameRoom -= own
		// The first name is sent whatever the dircount, or the listing would stall.
		if size+own+extra > room || nameRoom < 0 && fitting > 0 {
			break
		}
		fitting++
		size += own + extra
	}
	if fitting == 0 && len(reply.Entries) > 0 {
		return errTooSmall
	}

	w := &r.Reply
	r.Grow(listingOverhead + size)
	r.putPostOp(&reply.Dir.After)
	w.Uint64(uint64(verifierOf(now)))
	for i := range reply.Entries[:fitting] {
		e := &reply.Entries[i]
		w.Bool(true)
		w.Uint64(uint64(e.Inode))
		w.String(e.Name)
		w.Uint64(bookmark{e.Cookie, at.horizon}.cookie())
		if plus {
			r.putPostOp(&e.Attr)
			w.Bool(e.Attr.Known())
			if e.Attr.Known() {
				r.putHandle(e.Inode)
			}
		}
	}
	w.Bool(false)
	w.Bool(fitting == len(reply.Entries) && !reply.More)
	return nil
}

package vfs

import (
	"context"
	"iter"
	"slices"
	"time"
)

const (
	// listingPatience is how long ReadDir waits for attributes that are on other ranks.
	listingPatience = time.Second
	// listPage is how many entries List asks for at once.
	listPage = 1024
)

// ReadDir returns a page of a listing. It leaves out the attributes of files that
// another head is writing, and of those whose rank is slow, so that it never waits long.
func (fs *FS) ReadDir(ctx context.Context, who *Caller, op *ReadDir) (*Reply, error) {
	reply, err := fs.ranks.query(ctx, who.Cred, op)
	var away []*Attr
	for i := range reply.Entries {
		switch a := &reply.Entries[i].Attr; {
		case a.Away():
			away = append(away, a)
		case fs.ranks.grantedElsewhere(a):
			*a = Attr{}
		default:
			fs.attrs.refreshOrClear(ctx, a)
		}
	}
	if away != nil {
		ctx, cancel := context.WithTimeout(ctx, listingPatience)
		defer cancel()
		fs.attrs.refreshAll(ctx, away)
	}
	return reply, err
}

// Horizon is the cookie at which a listing ends, or zero for none. New entries get higher cookies, so
// without one a program that makes a name for each that it reads would never finish.
type Horizon Cookie

// HorizonOf returns the horizon that takes in all that a directory had when a page of it was read.
// It is zero at format 1.
func HorizonOf(page *Reply) Horizon { return Horizon(page.Count) }

// Clip takes the entries that lie past the horizon off a page.
func (h Horizon) Clip(page *Reply) {
	past := slices.IndexFunc(page.Entries, func(e Entry) bool { return Horizon(e.Cookie) > h })
	if h != 0 && past >= 0 {
		page.Entries = page.Entries[:past]
		page.More = false
	}
}

// ReadDirUntil is ReadDir for a caller that keeps a horizon for each listing. The first page sets it, and so does a rewind.
func (fs *FS) ReadDirUntil(ctx context.Context, who *Caller, op *ReadDir, horizon *Horizon) (*Reply, error) {
	page, err := fs.ReadDir(ctx, who, op)
	if *horizon == 0 || op.After == 0 {
		*horizon = HorizonOf(page)
	}
	horizon.Clip(page)
	return page, err
}

// Complete fetches the attributes that ReadDir left out, however long that takes.
// Those of a file that has gone stay zero.
func (fs *FS) Complete(ctx context.Context, entries []Entry) {
	var missing []*Attr
	for i := range entries {
		if e := &entries[i]; !e.Attr.Known() {
			e.Attr = Attr{Inode: e.Inode}
			missing = append(missing, &e.Attr)
		}
	}
	fs.attrs.refreshAll(ctx, missing)
}

// List yields a directory's entries but for "." and "..", with their attributes if the caller
// may search it. One that is added or removed meanwhile may be left out. An error ends the listing.
func (fs *FS) List(ctx context.Context, who *Caller, dir Inode) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		op := ReadDir{Dir: dir, Limit: listPage, WithAttrs: true}
		var horizon Horizon
		for more := true; more; {
			page, err := fs.ReadDirUntil(ctx, who, new(op), &horizon)
			searchable := page.Dir.After.Permits(&who.Cred, MayExecute)
			if err == nil && searchable {
				fs.Complete(ctx, page.Entries)
				err = ctx.Err()
			}
			more = page.More
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range page.Entries {
				op.After = e.Cookie
				removed := searchable && !e.Attr.Known()
				if e.Name == "." || e.Name == ".." || removed {
					continue
				}
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

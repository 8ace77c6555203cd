package vfs

import (
	"context"
	"iter"
)

// listPage is how many entries List asks for at once.
const listPage = 1024

// List yields a directory's entries but for "." and "..", with their attributes if the caller
// may search it. One that is removed meanwhile may be left out. An error ends the listing.
func (fs *FS) List(ctx context.Context, who *Caller, dir Inode) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for op, more := (ReadDir{Dir: dir, Limit: listPage, WithAttrs: true}), true; more; {
			page, err := fs.ReadDir(ctx, who, new(op))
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
				if e.Name != "." && e.Name != ".." && (e.Attr.Known() || !searchable) && !yield(e, nil) {
					return
				}
			}
		}
	}
}

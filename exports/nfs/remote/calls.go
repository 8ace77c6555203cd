package remote

import (
	"cmp"
	"context"
	"iter"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	listingSize = 64 << 10

	guarded  = 1 // of createmode3
	unstable = 0 // of stable_how
	fileSync = 2
)

// GetAttr returns a file's attributes.
func (c *Client) GetAttr(ctx context.Context, file Handle) (a Attr, err error) {
	err = c.call(ctx, gonfs.NFSProcedureGetAttr, file, nil, func(r *xdr.Reader) { a = attrOf(r) })
	return a, err
}

func named(name string) func(*xdr.Writer) { return func(w *xdr.Writer) { w.String(name) } }

// Lookup finds a name.
func (c *Client) Lookup(ctx context.Context, dir Handle, name string) (e Entry, err error) {
	e.Name = name
	err = c.call(ctx, gonfs.NFSProcedureLookup, dir, named(name), func(r *xdr.Reader) {
		e.Handle = handleOf(r)
		e.Attr = postOpAttrOf(r)
	})
	if err == nil && !e.Attr.Known() {
		e.Attr, err = c.GetAttr(ctx, e.Handle)
	}
	return e, err
}

// List yields a directory's entries but for "." and "..".
// A server may leave out a handle or attributes. An error ends the listing.
func (c *Client) List(ctx context.Context, dir Handle) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for p := new(page); !p.last; {
			if err := c.call(ctx, gonfs.NFSProcedureReadDirPlus, dir, p.encodeNext, p.decode); err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range p.entries {
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

// ReadLink returns a symlink's target.
func (c *Client) ReadLink(ctx context.Context, link Handle) (target string, err error) {
	err = c.call(ctx, gonfs.NFSProcedureReadlink, link, nil, func(r *xdr.Reader) {
		postOpAttrOf(r)
		target = string(r.Opaque(MaxTransfer))
	})
	return target, err
}

// Read returns less than p holds only at the end of the file.
func (c *Client) Read(ctx context.Context, file Handle, offset uint64, p []byte) (n int, err error) {
	for end := false; err == nil && !end && n < len(p); {
		size := uint32(min(len(p)-n, c.readSize))
		err = c.call(ctx, gonfs.NFSProcedureRead, file, func(w *xdr.Writer) {
			w.Uint64(offset + uint64(n))
			w.Uint32(size)
		}, func(r *xdr.Reader) {
			postOpAttrOf(r)
			count := r.Uint32()
			end = r.Bool() || count == 0
			n += copy(p[n:], r.Opaque(size))
		})
	}
	return n, err
}

// Verifier differs between a Write and a later Commit if the write may have been lost.
type Verifier uint64

// Write writes all of data, durably if stable, and returns the verifier of its first part.
func (c *Client) Write(ctx context.Context, file Handle, offset uint64, data []byte, stable bool) (first Verifier, err error) {
	how := uint32(unstable)
	if stable {
		how = fileSync
	}
	for n := 0; err == nil && n < len(data); {
		part := data[n:min(len(data), n+c.writeSize)]
		err = c.call(ctx, gonfs.NFSProcedureWrite, file, func(w *xdr.Writer) {
			w.Uint64(offset + uint64(n))
			w.Uint32(uint32(len(part)))
			w.Uint32(how)
			w.Opaque(part)
		}, func(r *xdr.Reader) {
			skipWCC(r)
			count := r.Enum(uint32(len(part)))
			committed := r.Uint32()
			if committed < how || count == 0 {
				r.Fail()
			}
			first = cmp.Or(first, Verifier(r.Uint64()))
			n += int(count)
		})
	}
	return first, err
}

// Commit makes a file's writes durable.
func (c *Client) Commit(ctx context.Context, file Handle) (v Verifier, err error) {
	err = c.call(ctx, gonfs.NFSProcedureCommit, file, func(w *xdr.Writer) {
		w.Uint64(0)
		w.Uint32(0)
	}, func(r *xdr.Reader) {
		skipWCC(r)
		v = Verifier(r.Uint64())
	})
	return v, err
}

// Create makes a regular file or a directory.
func (c *Client) Create(ctx context.Context, dir Handle, name string, kind vfs.Type, mode vfs.Mode) (made Handle, err error) {
	p := gonfs.NFSProcedureCreate
	if kind == vfs.Directory {
		p = gonfs.NFSProcedureMkDir
	}
	err = c.call(ctx, p, dir, func(w *xdr.Writer) {
		w.String(name)
		if kind != vfs.Directory {
			w.Uint32(guarded)
		}
		for _, word := range [...]uint32{1, uint32(mode), 0, 0, 0, 0, 0} { // Of sattr3, only the mode is set.
			w.Uint32(word)
		}
	}, func(r *xdr.Reader) {
		if r.Bool() {
			made = handleOf(r)
		}
	})
	if err != nil || made != "" {
		return made, err
	}
	found, err := c.Lookup(ctx, dir, name)
	return found.Handle, err
}

// Remove takes away the name of an empty directory, or of any other kind of file.
func (c *Client) Remove(ctx context.Context, dir Handle, name string, kind vfs.Type) error {
	if kind == vfs.Directory {
		return c.call(ctx, gonfs.NFSProcedureRmDir, dir, named(name), nil)
	}
	return c.call(ctx, gonfs.NFSProcedureRemove, dir, named(name), nil)
}

package namespace

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Query answers a request that changes nothing, from the state after the last batch.
func (m *Machine) Query(request *metadata.Request) (*metadata.Reply, error) {
	reply := new(metadata.Reply)
	err := m.read(func(r *reader) {
		switch op := request.Op.(type) {
		case *metadata.GetAttr:
			reply.Errno = r.getAttr(op, reply)
		case *metadata.Lookup:
			reply.Errno = r.lookup(op, &request.Cred, reply)
		case *metadata.Walk:
			reply.Errno = r.walk(op, &request.Cred, reply)
		case *metadata.GetXattrs:
			reply.Errno = r.getXattrs(op, reply)
		case *metadata.GetClaims:
			reply.Errno = r.getClaims(op, reply)
		case *metadata.ListClaims:
			r.listClaims(op, reply)
		case *metadata.GetUsage:
			r.getUsage(op, reply)
		case *metadata.ListTrash:
			r.listTrash(op, reply)
		case *metadata.ReadDir:
			reply.Errno = r.readDir(op, &request.Cred, reply)
		case *metadata.Map:
			reply.Errno = r.mapRange(op, reply)
		case *metadata.Fragments:
			reply.Errno = r.fragments(op, reply)
		case *metadata.Neighbours:
			reply.Errno = r.neighbours(op, reply)
		case *metadata.ReadLink:
			reply.Errno = r.readLink(op, reply)
		case *metadata.Judge:
			for _, object := range op.Objects {
				fate, rank := r.judge(object)
				reply.Fates = append(reply.Fates, fate)
				reply.Ranks = append(reply.Ranks, rank)
			}
		case *metadata.Trace:
			reply.Errno = r.trace(op, reply)
		case *metadata.ListSplits:
			r.listSplits(reply)
		case *metadata.ListHeads:
			reply.Heads = slices.Collect(maps.Values(r.heads))
		case *metadata.Resolve:
			reply.Errno = r.resolve(op)
		default:
			reply.Errno = metadata.ErrInvalid
		}
		r.redirect(request.Op.Target(), reply)
		reply.SplitVersion = r.ledger.SplitVersion
	})
	if err != nil {
		return nil, fmt.Errorf("read inode %d of rank %d: %w", request.Op.Target(), m.keys.rank, err)
	}
	return reply, nil
}

func (r *reader) getAttr(op *metadata.GetAttr, reply *metadata.Reply) metadata.Errno {
	n, errno := r.find(op.Inode)
	if errno == 0 {
		reply.Node.After = n.Attr
	}
	return errno
}

func (r *reader) lookup(op *metadata.Lookup, cred *metadata.Cred, reply *metadata.Reply) metadata.Errno {
	dir, errno := r.parent(op.Dir, op.Name, cred, &reply.Dir)
	if errno != 0 {
		return errno
	}
	switch op.Name {
	case ".":
		reply.Node.After = dir.Attr
	case "..":
		reply.Node.After = r.attrIfHere(dir.Parent)
	default:
		e, found := r.entry(dir.Inode, op.Name)
		if !found {
			return metadata.ErrNotFound
		}
		reply.Node.After = r.attrIfHere(e.Inode)
	}
	return 0
}

func (r *reader) walk(op *metadata.Walk, cred *metadata.Cred, reply *metadata.Reply) metadata.Errno {
	start, errno := r.find(op.Dir)
	if errno != 0 {
		return errno
	}
	reply.Dir.After = start.Attr
	dir := &start.Attr
	for _, name := range op.Names {
		if dir.Type != metadata.Directory {
			break
		}
		if !dir.Permits(cred, metadata.MayExecute) {
			return metadata.ErrAccess
		}
		errno := checkName(name)
		if errno != 0 && (!op.Fold || !mayBeRespelled(name)) {
			return errno
		}
		e, found := r.match(dir.Inode, name, op.Fold)
		if !found {
			return cmp.Or(errno, metadata.ErrNotFound)
		}
		e.Attr = r.attrIfHere(e.Inode)
		reply.Entries = append(reply.Entries, e)
		dir = &e.Attr
	}
	return 0
}

func (r *reader) readDir(op *metadata.ReadDir, cred *metadata.Cred, reply *metadata.Reply) metadata.Errno {
	dir, errno := r.directory(op.Dir, cred, metadata.MayRead, &reply.Dir)
	if errno != 0 || op.After == math.MaxUint64 {
		return errno
	}
	if r.ledger.Format() >= wire.Format2 {
		reply.Count = uint64(dir.LastCookie)
	}
	limit := int(min(op.Limit, metadata.MaxListed))
	reply.Entries = make([]metadata.Entry, 0, min(uint64(limit), dir.Entries+2))
	add := func(e metadata.Entry) bool {
		reply.More = len(reply.Entries) == limit
		if !reply.More && e.Cookie > op.After {
			reply.Entries = append(reply.Entries, e)
		}
		return !reply.More
	}
	add(metadata.Entry{Name: ".", Inode: dir.Inode, Type: metadata.Directory, Cookie: dotCookie})
	add(metadata.Entry{Name: "..", Inode: dir.Parent, Type: metadata.Directory, Cookie: dotDotCookie})
	var e metadata.Entry
	r.scan(r.keys.cookie(dir.Inode, op.After+1), r.keys.part(dir.Inode, cookiePart+1), func(k key, value []byte) bool {
		e = metadata.Entry{Cookie: metadata.Cookie(k.lastNumber())}
		return r.decode(value, &e) && add(e)
	})
	// Showing attributes amounts to a lookup of each name, which needs the right to search.
	if op.WithAttrs && dir.Permits(cred, metadata.MayExecute) {
		r.withCursor(func() {
			for i := range reply.Entries {
				reply.Entries[i].Attr = r.attrIfHere(reply.Entries[i].Inode)
			}
		})
	}
	return 0
}

func (r *reader) mapRange(op *metadata.Map, reply *metadata.Reply) metadata.Errno {
	n, errno := r.file(op.Inode)
	if errno != 0 {
		return errno
	}
	reply.Node.After = n.Attr
	if op.Range.Offset >= n.Size || op.Range.Length == 0 {
		return 0
	}
	span := metadata.Range{Offset: op.Range.Offset, Length: min(op.Range.Length, n.Size-op.Range.Offset)}
	if span.Offset < n.Inline {
		reply.Data = r.inline(n)
	}
	if n.Extents > 0 {
		reply.Extents, reply.More = r.extents(n.Inode, span, metadata.MaxMapped)
	}
	for i, e := range reply.Extents {
		reply.Extents[i] = e.Clip(span)
	}
	return 0
}

func (r *reader) readLink(op *metadata.ReadLink, reply *metadata.Reply) metadata.Errno {
	n, errno := r.find(op.Inode)
	if errno != 0 {
		return errno
	}
	if n.Type != metadata.Symlink {
		return metadata.ErrInvalid
	}
	reply.Node.After = n.Attr
	reply.Data = r.inline(n)
	return 0
}

package namespace

import (
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// Dir is what the balancer needs to know of a directory.
type Dir struct {
	Inode id.Inode
	// Parent is zero at a split point, and for a stray.
	Parent id.Inode
	Pinned bool
	Moved  time.Time
}

// DirOf returns the directory that an inode is, or lives in, if this rank has it.
func (m *Machine) DirOf(ino id.Inode) (dir Dir, found bool) {
	_ = m.read(func(r *reader) { // The balancer can do without one that cannot be read.
		n := r.own(ino)
		if n != nil && n.Type != metadata.Directory {
			n = r.own(n.Parent)
		}
		found = n != nil
		if !found {
			return
		}
		dir = Dir{Inode: n.Inode, Parent: n.Parent, Pinned: n.Pinned, Moved: time.Unix(n.Moved, 0)}
		if n.Split || n.Stray {
			dir.Parent = 0
		}
	})
	return dir, found
}

// Size counts the inodes that would move with a directory, and stops at limit.
// It is counted when it is needed, so that no call writes to its ancestors.
func (m *Machine) Size(dir id.Inode, limit int) (size int) {
	_ = m.read(func(r *reader) {
		for pending := []id.Inode{dir}; len(pending) > 0 && size < limit; pending = pending[1:] {
			if n := r.own(pending[0]); n != nil && (n.Inode == dir || !n.Pinned) {
				size += int(min(n.Entries, uint64(limit)))
				if size < limit {
					pending = append(pending, r.subdirs(n, limit)...)
				}
			}
		}
	})
	return min(size+1, limit)
}

// Subdirs returns the subdirectories among a directory's first limit entries.
func (m *Machine) Subdirs(dir id.Inode, limit int) (found []id.Inode) {
	_ = m.read(func(r *reader) {
		if n := r.own(dir); n != nil {
			found = r.subdirs(n, limit)
		}
	})
	return found
}

func (r *reader) subdirs(dir *inode, limit int) (found []id.Inode) {
	if count := int(dir.Links) - 2; count > 0 {
		r.scanAll(r.keys.part(dir.Inode, cookiePart), func(_ key, value []byte) bool {
			var e metadata.Entry
			limit--
			if r.decode(value, &e) && e.Type == metadata.Directory {
				found = append(found, e.Inode)
			}
			return len(found) < count && limit > 0
		})
	}
	return found
}

package smb

import (
	"errors"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// pinnedByOpens reports whether what this head has open below a directory, or among a file's streams, forbids a
// rename. Programs for Windows expect that, though no open would be harmed. Those for macOS expect the rule of
// POSIX: Time Machine renames its new bundle while files in it are open.
func (r *request) pinnedByOpens(moved *open) bool {
	if moved.kind == vfs.Directory && r.fromApple() {
		return false
	}
	ino := moved.file.Inode
	for _, o := range r.server.opensBelow(ino) {
		if r.hasLeft(o, moved) {
			continue
		}
		if o.data.Lease.Key != "" {
			// This has its client close it, if that only caches it. All that matters is whether it is still open afterwards.
			_, _ = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, &claim.Contend{Intent: claim.Moving})
		}
		if o.life.Err() == nil {
			return true
		}
	}
	return false
}

// hasLeft reports whether an open that was last seen below a directory has been moved or deleted since, over NFS or another head.
func (r *request) hasLeft(o, dir *open) bool {
	if dir.kind != vfs.Directory {
		return false
	}
	place, err := r.locate(o)
	if err != nil {
		return errors.Is(err, packet.FileDeleted) || errors.Is(err, vfs.ErrStale)
	}
	o.setPlace(&place)
	return !o.isBelow(dir.file.Inode)
}

func (o *open) isBelow(ino vfs.Inode) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Contains(o.ancestors, ino)
}

func (s *Server) opensBelow(ino vfs.Inode) (found []*open) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.opens {
		if o.isBelow(ino) {
			found = append(found, o)
		}
	}
	return found
}

// noteMove records that an open has renamed its file, and gives the opens below it their new ancestors.
func (s *Server) noteMove(moved *open, to *vfs.Place) {
	moved.setPlace(to)
	moved.mu.Lock()
	moved.grantedIn = to.Dir().Inode
	above := moved.ancestors
	moved.mu.Unlock()
	if moved.kind != vfs.Directory {
		return
	}
	ino := moved.file.Inode
	for _, o := range s.opensBelow(ino) {
		o.mu.Lock()
		if i := slices.Index(o.ancestors, ino); i >= 0 {
			o.ancestors = slices.Concat(above, o.ancestors[i:])
		}
		o.mu.Unlock()
	}
}

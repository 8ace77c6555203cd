package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
)

// spell returns the name under which an entry is listed. An ambiguous one is escaped
// only if its plain spelling would open another entry, or none.
func (r *request) spell(dir vfs.Inode, name string) []byte {
	plain := winname.Spell(name)
	if !winname.Ambiguous(name) {
		return plain
	}
	path := vfs.Path{Root: dir, Names: []string{winname.Store(packet.Units(plain))}, Fold: true, KeepLink: true}
	place, err := r.server.fs.Resolve(r.ctx, r.asRoot(), path)
	if err != nil || place.Leaf().Name != name {
		return winname.Exact(name)
	}
	return plain
}

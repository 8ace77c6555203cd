package smb

import (
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
)

// impliedBy returns the attributes that a file shows for its name alone: a dot file is hidden, as on Unix.
// They are never stored, even if a client writes them back, so they go when the name does.
func impliedBy(name string) vfs.DOS {
	return packet.If(strings.HasPrefix(name, ".") && name != "." && name != "..", attrHidden)
}

// refreshName finds out whether another client has renamed an open's file, and returns the name.
func (r *request) refreshName(o *open) string {
	place, err := r.locate(o)
	if err == nil {
		o.setPlace(&place)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.name.Name
}

package smb

import (
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/claim"
)

// reauthorize checks an open's right to delete a name that someone else may have moved to
// another directory. It is for an open from format 1, which its rank does not check.
func (r *request) reauthorize(o *open, name claim.Name) error {
	o.mu.Lock()
	unmoved := name.Dir == o.grantedIn
	o.mu.Unlock()
	if unmoved || o.stream != "" {
		return nil
	}
	place, err := r.placeNamed(name, o.file.Inode)
	if err == nil && !place.Dir().MayDelete(&r.who.Cred, &place.Leaf().Attr) {
		return packet.AccessDenied
	}
	return err
}

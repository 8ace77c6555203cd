package metadata

import "math"

// ShowACL makes the mode the summary of the ACL that format 1 stores, if there is an ACL.
// That counts only the entries for the owner, the owning group and everyone.
func (a *Attr) ShowACL() {
	if a.ACL == "" || a.Type == Symlink {
		return
	}
	const stranger = math.MaxUint32
	var bits Mode
	for _, c := range []Cred{{UID: a.UID, GID: a.GID}, {UID: stranger, GID: a.GID}, {UID: stranger, GID: stranger}} {
		bits = bits<<3 | Mode(a.ACL.Rights(c.is, c.UID == a.UID).Digit(a.Type == Directory))
	}
	a.Mode = a.Mode&^0o777 | bits
}

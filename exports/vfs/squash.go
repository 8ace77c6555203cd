package vfs

import (
	"cmp"

	"github.com/nasd-project/nasd/coordination/share"
)

// Squash returns who a POSIX client acts as in a share.
func Squash(in *Share, claimed Cred) Cred {
	if claimed.Anonymous || in.Squash == share.SquashAll {
		return Cred{UID: UID(in.AnonUID), GID: GID(in.AnonGID), Anonymous: true}
	}
	if in.Squash != share.SquashRoot {
		return claimed
	}
	cred := Cred{UID: cmp.Or(claimed.UID, UID(in.AnonUID)), GID: cmp.Or(claimed.GID, GID(in.AnonGID))}
	cred.Anonymous = cred.UID != claimed.UID
	for _, group := range claimed.Groups {
		cred.Groups = append(cred.Groups, cmp.Or(group, GID(in.AnonGID)))
	}
	return cred
}

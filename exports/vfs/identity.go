package vfs

import (
	"slices"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// CredOf returns who a user acts as once it has logged in.
func CredOf(state *coordination.State, user *account.User) Cred {
	groups := withGroups(nil, state.Accounts.GIDs(user))
	return Cred{UID: UID(user.UID), GID: GID(user.GID), Groups: groups, Role: roleOf(state, user.WindowsRole)}
}

// Identify returns who a POSIX client acts as in a share. Unless it is squashed, a uid has its user's
// Windows role, and also its user's groups if the client's list is full and so may have been cut short.
func (fs *FS) Identify(in *Share, claimed Cred, full bool) Cred {
	cred := Squash(in, claimed)
	state := fs.cluster.State()
	owner := state.Accounts.ByUID(uint32(cred.UID))
	if owner == nil || cred.Anonymous {
		return cred
	}
	if full {
		claimed.Groups = withGroups(claimed.Groups, owner.GIDs)
		cred = Squash(in, claimed) // One of them may be root's group.
	}
	cred.Role = roleOf(state, owner.WindowsRole)
	return cred
}

func withGroups(listed []GID, known []uint32) []GID {
	all := slices.Clip(listed)
	for _, gid := range known {
		if !slices.Contains(listed, GID(gid)) {
			all = append(all, GID(gid))
		}
	}
	return all
}

func roleOf(state *coordination.State, role account.WindowsRole) metadata.Role {
	switch {
	case state.Format() < wire.Format2:
		return 0
	case role == account.Administrator:
		return metadata.Administrator
	case role == account.BackupOperator:
		return metadata.BackupOperator
	}
	return 0
}

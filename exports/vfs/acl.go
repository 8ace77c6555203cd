package vfs

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/acl"
)

// ErrOldFormat refuses what the cluster cannot store until `nasd upgrade`.
var ErrOldFormat = errors.New("the cluster cannot store this until `nasd upgrade`")

// SetPosixACLs sets both of an inode's POSIX ACLs. An empty Access leaves only the mode.
// Windows entries stay if the ACLs are those that show them.
func (fs *FS) SetPosixACLs(ctx context.Context, who *Caller, ino Inode, to acl.PosixPair) (*Reply, error) {
	if !fs.KeepsPosixACLs() {
		return new(Reply), ErrOldFormat
	}
	attr, err := fs.GetAttr(ctx, ino)
	if err != nil {
		return new(Reply), err
	}
	unchanged := &Reply{Node: Change{After: attr}}
	if len(to.Access) == 0 {
		to.Access = acl.Minimal(acl.Mode(attr.Mode))
	}
	switch {
	case attr.Type == Symlink:
		return unchanged, ErrInvalid
	case attr.Type != Directory && len(to.Default) > 0:
		return unchanged, ErrAccess // as on Linux
	}
	u, err := fs.posixUpdate(ctx, &attr, to)
	if err != nil {
		return unchanged, err
	}
	// Linux follows each create under a default ACL with a call that changes nothing, and need not cost a command.
	if !u.Has(FieldACL) && u.Mode == attr.Mode && who.Cred.Owns(&attr) && !who.ReadOnly {
		return unchanged, nil
	}
	return fs.SetAttr(ctx, who, &SetAttr{Inode: ino, Update: u})
}

func (fs *FS) posixUpdate(ctx context.Context, attr *Attr, to acl.PosixPair) (Update, error) {
	u := attr.PosixUpdate(nil, to)
	windows := !attr.UnderPosix()
	if windows && u.Has(FieldACL) && attr.Parent != 0 {
		dir, err := fs.GetAttr(ctx, attr.Parent)
		if err != nil {
			return u, err
		}
		u = attr.PosixUpdate(&dir, to)
	}
	if windows && !u.Has(FieldACL) {
		return u, nil // They show Windows entries, of which there may be more than Check allows.
	}
	if to.Access.Check() != nil || len(to.Default) > 0 && to.Default.Check() != nil {
		return u, ErrInvalid
	}
	return u, nil
}

// nameOwner tells the rank the groups of the user whom an update makes an inode's owner, or whose
// ACL it sets. The mode shows what those groups are allowed. A rank knows only the caller's.
func (fs *FS) nameOwner(ctx context.Context, who *Caller, ino Inode, u *Update) error {
	if !u.Has(FieldUID | FieldACL) {
		return nil
	}
	state := fs.cluster.State()
	uid := u.UID
	switch {
	case state.Format() < wire.Format2, !u.Has(FieldUID) && ino == 0:
		return nil
	case !u.Has(FieldUID):
		attr, err := fs.GetAttr(ctx, ino)
		if err != nil {
			return err
		}
		uid = attr.UID
	}
	if owner := state.Accounts.ByUID(uint32(uid)); owner != nil && uid != who.Cred.UID {
		u.Owner = Cred{UID: uid, GID: GID(owner.GID), Groups: withGroups(nil, owner.GIDs), Role: roleOf(state, owner.WindowsRole)}
	}
	return nil
}

// ForeignOf encodes the parts of a descriptor that FieldForeign sets.
func ForeignOf(d acl.Descriptor) Foreign { return metadata.ForeignOf(d) }

package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/nfs/internal/nfsacl"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// getACL needs no right on the inode, as GETATTR does not.
func (r *request) getACL(ctx context.Context) error {
	mask := nfsacl.Mask(r.Args.Uint32())
	if err := r.acceptACLCall(); err != nil {
		return err
	}
	attr, err := r.fs.Stat(ctx, &r.who, r.inode)
	if err != nil {
		return err
	}
	r.putPostOp(&attr)
	if mask&^nfsacl.All != 0 {
		return vfs.ErrInvalid
	}
	lists := nfsacl.Lists{Mask: mask, PosixPair: attr.PosixACLs()}
	r.Grow(lists.MaxSize())
	lists.Encode(&r.Reply, uint32(attr.UID), uint32(attr.GID))
	return nil
}

func (r *request) setACL(ctx context.Context) error {
	given := nfsacl.Decode(&r.Args)
	if err := r.acceptACLCall(); err != nil {
		return err
	}
	lists, err := r.completeACLs(ctx, &given)
	if err != nil {
		return err
	}
	reply, err := r.fs.SetPosixACLs(ctx, &r.who, r.inode, lists)
	r.putPostOp(&reply.Node.After)
	return err
}

// completeACLs fills in a list that SETACL leaves out with the one that the inode has.
func (r *request) completeACLs(ctx context.Context, given *nfsacl.Lists) (acl.PosixPair, error) {
	const both = nfsacl.Access | nfsacl.Default
	if given.Mask&both == both {
		return given.PosixPair, nil
	}
	attr, err := r.fs.GetAttr(ctx, r.inode)
	if err != nil {
		return acl.PosixPair{}, err
	}
	lists := attr.PosixACLs()
	if given.Mask&nfsacl.Access != 0 {
		lists.Access = given.Access
	}
	if given.Mask&nfsacl.Default != 0 {
		lists.Default = given.Default
	}
	return lists, nil
}

// acceptACLCall is decoded for NFSACL. Linux takes NOTSUPP as it does a server without the program,
// but asks again next time, so a mount from before an upgrade gets ACLs after it.
func (r *request) acceptACLCall() error {
	err := r.decoded()
	if err == nil && !r.fs.KeepsPosixACLs() {
		return errNotSupported
	}
	return err
}

package remote

import (
	"context"
	"errors"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/nfsacl"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// GetACLs returns a file's POSIX ACLs, unchecked and in the server's order.
// It fails with errors.ErrUnsupported if the server, or the file system that it exports, shows none.
func (c *Client) GetACLs(ctx context.Context, file Handle, kind vfs.Type) (acl.PosixPair, error) {
	if c.lacksNFSACL.Load() {
		return acl.PosixPair{}, errors.ErrUnsupported
	}
	mask := nfsacl.Access | nfsacl.AccessCount
	if kind == vfs.Directory {
		mask = nfsacl.All
	}
	var lists nfsacl.Lists
	p := rpc.Procedure{Program: nfsacl.Program, Version: nfsacl.Version, Number: nfsacl.ProcGet}
	err := c.callAny(ctx, p, file, func(w *xdr.Writer) { w.Uint32(uint32(mask)) }, func(r *xdr.Reader) {
		postOpAttrOf(r)
		lists = nfsacl.Decode(r)
		if lists.Mask&mask != mask {
			r.Fail()
		}
	})
	switch {
	case errors.Is(err, rpc.ErrNoProgram):
		c.lacksNFSACL.Store(true)
		err = errors.ErrUnsupported
	case errors.Is(err, Status(gonfs.NFSStatusNotSupp)):
		err = errors.ErrUnsupported
	// Linux shows even a mode as an ACL. Ganesha gives no entries when it cannot see its file system's.
	case err == nil && len(lists.Access)+len(lists.Default) == 0:
		err = errors.ErrUnsupported
	}
	return lists.PosixPair, err
}

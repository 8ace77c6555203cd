package nfs

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

// firstOrdinaryPort is the lowest port that a user other than root can bind.
const firstOrdinaryPort = 1024

// leasePatience is how long a call waits for an SMB client to give up a lease, before it gets JUKEBOX.
const leasePatience = 5 * time.Second

// maxAuthGroups is as many groups as AUTH_SYS carries (RFC 5531, appendix A).
const maxAuthGroups = 16

// admitTo checks a call against a share's rules, and returns who it acts as.
func admitTo(fs *vfs.FS, share *vfs.Share, call *rpc.Call) (vfs.Caller, error) {
	switch {
	case !share.Admits(call.Peer.Addr()):
		return vfs.Caller{}, vfs.ErrAccess
	case share.ReservedPort && call.Peer.Port() >= firstOrdinaryPort:
		return vfs.Caller{}, vfs.ErrNotOwner
	}
	return vfs.Caller{Cred: identify(fs, share, &call.Auth), ReadOnly: share.ReadOnly, Share: share, Patience: leasePatience}, nil
}

// admittedAnywhere reports whether an address is a client of any share.
func admittedAnywhere(shares *vfs.Shares, client netip.Addr) bool {
	return slices.ContainsFunc(shares.All(), func(s *vfs.Share) bool { return s.Admits(client) })
}

func identify(fs *vfs.FS, share *vfs.Share, auth *rpc.Auth) vfs.Cred {
	claimed := vfs.Cred{UID: vfs.UID(auth.UID), GID: vfs.GID(auth.GID), Anonymous: auth.Flavor != rpc.AuthSys}
	for _, group := range auth.Groups {
		claimed.Groups = append(claimed.Groups, vfs.GID(group))
	}
	return fs.Identify(share, claimed, len(auth.Groups) >= maxAuthGroups)
}

// callID names a call by what a retransmission keeps: not the port, which
// changes on a reconnect. The checksum tells apart the clients behind one
// address, and an XID that has come round again.
func callID(call *rpc.Call) vfs.CallID {
	var digest xxhash.Digest
	digest.ResetWithSeed(uint64(call.Procedure)<<32 | uint64(call.Auth.UID))
	_, _ = digest.Write(call.Args.Rest) // It cannot fail.
	name := append(make([]byte, 0, 28), call.Peer.Addr().AsSlice()...)
	name = binary.BigEndian.AppendUint32(name, call.XID)
	name = binary.BigEndian.AppendUint64(name, digest.Sum64())
	return vfs.CallID(name)
}

package nfs

import (
	"encoding/binary"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

// firstOrdinaryPort is the lowest port that a user other than root can bind.
const firstOrdinaryPort = 1024

// leasePatience is how long a call waits for an SMB client to give up a lease, before it gets JUKEBOX.
const leasePatience = 5 * time.Second

// admit checks a call against a share's rules, and returns who it acts as.
func admit(share *vfs.Share, call *rpc.Call) (vfs.Caller, error) {
	switch {
	case !share.Admits(call.Peer.Addr()):
		return vfs.Caller{}, vfs.ErrAccess
	case share.ReservedPort && call.Peer.Port() >= firstOrdinaryPort:
		return vfs.Caller{}, vfs.ErrNotOwner
	}
	return vfs.Caller{Cred: squash(share, &call.Auth), ReadOnly: share.ReadOnly, Share: share, Patience: leasePatience}, nil
}

func squash(share *vfs.Share, auth *rpc.Auth) vfs.Cred {
	if auth.Flavor != rpc.AuthSys || share.Squash == vfs.SquashAll {
		return vfs.Cred{UID: vfs.UID(share.AnonUID), GID: vfs.GID(share.AnonGID), Anonymous: true}
	}
	unlessRoot := func(claimed, anonymous uint32) uint32 {
		if claimed == 0 && share.Squash == vfs.SquashRoot {
			return anonymous
		}
		return claimed
	}
	cred := vfs.Cred{UID: vfs.UID(unlessRoot(auth.UID, share.AnonUID)), GID: vfs.GID(unlessRoot(auth.GID, share.AnonGID))}
	cred.Anonymous = uint32(cred.UID) != auth.UID
	for _, group := range auth.Groups {
		cred.Groups = append(cred.Groups, vfs.GID(unlessRoot(group, share.AnonGID)))
	}
	return cred
}

// callID names a call by what a retransmission keeps: not the port, which
// changes on a reconnect. The checksum tells apart the clients behind one
// address, and an XID that has come round again.
func callID(call *rpc.Call) vfs.CallID {
	var digest xxhash.Digest
	digest.ResetWithSeed(uint64(call.Procedure)<<32 | uint64(call.Auth.UID))
	_, _ = digest.Write(call.Args.Rest) // It cannot fail.
	name := append(make([]byte, 0, 28), call.Peer.Addr().AsSlice()...)
	return vfs.CallID(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(name, call.XID), digest.Sum64()))
}

package nfs

import (
	"context"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/metadata/claim"
)

// The procedures of NSM. Locks outlive every head, so this server never restarts
// as far as its clients are concerned, and only has to hear when they do.
const (
	nsmNull = iota
	nsmStat
	nsmMonitor
	nsmUnmonitor
	nsmUnmonitorAll
	nsmSimulateCrash
	nsmNotify
)

const (
	nsmSuccess = 0
	nsmFailure = 1
	// nsmUp is the server's state number, which is odd while it is up.
	nsmUp = 1
)

func (k *lockManager) serveStatus(ctx context.Context, call *rpc.Call) error {
	switch call.Procedure {
	case nsmNull, nsmSimulateCrash:
	case nsmStat:
		call.Reply.Uint32(nsmSuccess)
		call.Reply.Uint32(nsmUp)
	case nsmMonitor:
		call.Reply.Uint32(nsmFailure)
		call.Reply.Uint32(nsmUp)
	case nsmUnmonitor, nsmUnmonitorAll:
		call.Reply.Uint32(nsmUp)
	case nsmNotify:
		return k.clientRestarted(ctx, call, true)
	default:
		return rpc.ErrNoProcedure
	}
	return nil
}

// clientRestarted frees what a client held before it restarted. A client speaks only for its own address.
func (k *lockManager) clientRestarted(ctx context.Context, call *rpc.Call, sparesNewLocks bool) error {
	host := readHost(&call.Args)
	boot := call.Args.Uint32()
	if call.Args.Bad {
		return rpc.ErrGarbage
	}
	client := call.Peer.Addr()
	if !admittedAnywhere(k.fs.Shares(), client) {
		return nil
	}
	eviction := &claim.Evict{Client: client, Host: host}
	if sparesNewLocks {
		eviction.Boot = boot
	}
	k.waiters.cancelEvicted(eviction)
	// A second pass finds a file whose subtree was moving during the first.
	for range 2 {
		files, err := k.fs.Evict(ctx, eviction)
		if err != nil {
			return err
		}
		if files > 0 {
			k.log.Info("freed the locks of an NFS client that has restarted", "client", client, "files", files)
		}
	}
	return nil
}

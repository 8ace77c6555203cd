package nfs

import (
	"cmp"
	"context"
	"slices"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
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

	nsmSuccess, nsmFailure = 0, 1
	nsmUp                  = 1
)

func (k *locker) serveStatus(ctx context.Context, call *rpc.Call) error {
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
		return k.restarted(ctx, call, true)
	default:
		return rpc.ErrNoProcedure
	}
	return nil
}

// restarted frees what a client held before it restarted. A client speaks only for its own address.
func (k *locker) restarted(ctx context.Context, call *rpc.Call, sparesNewLocks bool) error {
	host, boot, client := call.Args.Opaque(maxNetObject), call.Args.Uint32(), call.Peer.Addr()
	if call.Args.Bad {
		return rpc.ErrGarbage
	}
	if !slices.ContainsFunc(k.fs.Shares().All(), func(s *vfs.Share) bool { return s.Admits(client) }) {
		return nil
	}
	eviction := &claim.Evict{Client: client, Host: cmp.Or(string(host[:min(len(host), 64)]), "-")}
	if sparesNewLocks {
		eviction.Boot = boot
	}
	k.cancelAll(eviction)
	// A second pass finds a file whose subtree was moving during the first.
	for range 2 {
		files, err := k.fs.Evict(ctx, eviction)
		if err != nil {
			return err
		} else if files > 0 {
			k.log.Info("freed the locks of an NFS client that has restarted", "client", client, "files", files)
		}
	}
	return nil
}

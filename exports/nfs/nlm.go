package nfs

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// The procedures of NLM version 4 (RFC 1813, appendix II).
const (
	nlmNull = iota
	nlmTest
	nlmLock
	nlmCancel
	nlmUnlock
	nlmGranted

	nlmShare           = 20
	nlmUnshare         = 21
	nlmUnmonitoredLock = 22
	nlmFreeAll         = 23
)

// Each procedure from nlmTest to nlmGranted also has a one-way form, whose results come in a
// call back. Adding these to its number gives the numbers of those two.
const (
	toMessage = 5
	toResult  = 10
)

// lockStatus is nlm4_stats.
type lockStatus uint32

const (
	lockGranted lockStatus = 0
	lockDenied  lockStatus = 1
	lockNoRoom  lockStatus = 2
	lockBlocked lockStatus = 3
	// lockLater is meant for a grace period, and makes a client try again soon.
	lockLater  lockStatus = 4
	lockStale  lockStatus = 7
	lockTooBig lockStatus = 8
	lockFailed lockStatus = 9
)

// lockManager serves NLM and NSM. The locks are at the ranks: it has only the clients that
// wait, and those ask again by themselves if it dies.
type lockManager struct {
	fs      *vfs.FS
	handles handles
	sockets *Sockets
	log     *slog.Logger

	waiters   *waiterTable
	callbacks chan struct{} // has a token for each result that is being sent

	// Waits and callbacks run under life, and stop waits for them.
	life context.Context
	end  context.CancelFunc
	work sync.WaitGroup
}

func newLockManager(fs *vfs.FS, handles handles, sockets *Sockets, log *slog.Logger) *lockManager {
	k := &lockManager{
		fs:        fs,
		handles:   handles,
		sockets:   sockets,
		log:       log,
		waiters:   newWaiterTable(),
		callbacks: make(chan struct{}, maxCallbacks),
	}
	k.life, k.end = context.WithCancel(context.Background())
	return k
}

func (k *lockManager) stop() {
	k.end()
	k.work.Wait()
}

func (k *lockManager) serve(ctx context.Context, call *rpc.Call) error {
	procedure := call.Procedure
	l := &lockCall{
		peer:   call.Peer,
		local:  call.Local,
		oneWay: procedure >= nlmTest+toMessage && procedure <= nlmUnlock+toMessage,
		id:     callID(call),
	}
	switch {
	case procedure == nlmNull:
		return nil
	case procedure == nlmFreeAll:
		return k.clientRestarted(ctx, call, false)
	case l.oneWay:
		procedure -= toMessage
	}
	l.cookie = bytes.Clone(call.Args.Opaque(maxNetObject))
	header := len(call.Reply.Bytes)
	call.Reply.Opaque(l.cookie)
	err := k.dispatch(ctx, call, l, procedure)
	if err != nil || !l.oneWay {
		return err
	}
	k.sendResults(l, procedure+toResult, bytes.Clone(call.Reply.Bytes[header:]))
	return rpc.ErrSilent
}

func (k *lockManager) dispatch(ctx context.Context, call *rpc.Call, l *lockCall, procedure uint32) error {
	r := &call.Args
	action := &claim.Posix{}
	blocks := false
	switch procedure {
	case nlmTest:
		action.Verb = claim.Test
		l.lock.Exclusive = r.Bool()
		l.readLock(r)
	case nlmLock, nlmUnmonitoredLock:
		action.Verb = claim.Take
		blocks = r.Bool() && procedure == nlmLock
		l.lock.Exclusive = r.Bool()
		l.readLock(r)
		r.Bool() // There is no grace period, so a lock that is reclaimed is like any other.
		l.lock.Boot = r.Uint32()
	case nlmCancel:
		action.Verb = claim.Withdraw
		r.Bool() // whether the lock was to block
		l.lock.Exclusive = r.Bool()
		l.readLock(r)
	case nlmUnlock:
		action.Verb = claim.Release
		l.readLock(r)
	case nlmGranted + toResult:
		k.waiters.answer(l, lockStatus(r.Uint32()))
		return rpc.ErrSilent
	case nlmShare, nlmUnshare:
		return k.shareMode(ctx, call, l, procedure == nlmShare)
	default:
		return rpc.ErrNoProcedure
	}
	action.Lock = l.lock
	if l.lock.Range.Length == 0 && !r.Bad {
		call.Reply.Uint32(uint32(lockTooBig))
		return nil
	}
	if action.Verb != claim.Test && action.Verb != claim.Release {
		k.waiters.cancel(l)
	}
	outcome, status, err := k.carryOut(ctx, call, l, action)
	if blocks && (status == lockDenied || status == lockLater) {
		status = k.enqueue(l)
	}
	call.Reply.Uint32(uint32(status))
	if status == lockDenied && action.Verb == claim.Test {
		putHolder(&call.Reply, outcome.Conflict)
	}
	return err
}

// carryOut admits a call to its file, and sends its action. An error means that there is no status.
func (k *lockManager) carryOut(ctx context.Context, call *rpc.Call, l *lockCall, action claim.Action) (claim.Outcome, lockStatus, error) {
	if call.Args.Bad {
		return claim.Outcome{}, 0, rpc.ErrGarbage
	}
	reply := new(vfs.Reply)
	err := k.admit(ctx, call, l, claim.Restricts(action))
	if err == nil {
		l.who.Call = l.id
		reply, err = k.fs.Claim(ctx, &l.who, l.inode, action)
	}
	switch _, known := statusOf(err); {
	case err == nil || errors.Is(err, claim.ErrClosed):
		return reply.Outcome, lockGranted, nil
	case errors.Is(err, claim.ErrLocked) || errors.Is(err, claim.ErrShared) || errors.Is(err, claim.ErrDoomed):
		return reply.Outcome, lockDenied, nil
	case errors.Is(err, claim.ErrTooMany):
		return reply.Outcome, lockNoRoom, nil
	case errors.Is(err, vfs.ErrDelayed):
		return reply.Outcome, lockLater, nil
	case errors.Is(err, vfs.ErrStale) || errors.Is(err, errBadHandle):
		return reply.Outcome, lockStale, nil
	case known:
		return reply.Outcome, lockFailed, nil
	}
	return reply.Outcome, 0, err
}

// admit lets a client take a lock only on a file that it may read or write.
func (k *lockManager) admit(ctx context.Context, call *rpc.Call, l *lockCall, takes bool) error {
	id, ino, err := k.handles.open(l.handle)
	l.inode = ino
	l.handle = nil
	if err != nil {
		return err
	}
	share, err := k.fs.Share(ctx, id)
	if err != nil {
		return err
	}
	l.who, err = admitTo(k.fs, share, call)
	if err != nil || !takes {
		return err
	}
	if call.Auth.Flavor != rpc.AuthSys || call.Auth.UID == 0 {
		return nil // The lock daemons of some systems call as root, or as nobody at all, for every user.
	}
	attr, err := k.fs.GetAttr(ctx, ino)
	if err == nil && !attr.PermitsIO(&l.who.Cred, vfs.MayRead) && !attr.PermitsIO(&l.who.Cred, vfs.MayWrite) {
		err = vfs.ErrAccess
	}
	return err
}

// shareMode serves the share modes of DOS clients, whose bits are those of a claim.
func (k *lockManager) shareMode(ctx context.Context, call *rpc.Call, l *lockCall, takes bool) error {
	l.readOwner(&call.Args)
	const readAndWrite = 3
	owner := l.lock.Owner
	denies := claim.Use(call.Args.Enum(readAndWrite))
	uses := claim.Use(call.Args.Enum(readAndWrite))
	var action claim.Action = &claim.Evict{Client: owner.Client, Host: owner.Host, Process: owner.Process}
	if takes {
		action = &claim.Opening{Open: claim.Open{Owner: owner, Uses: uses, Denies: denies}}
	}
	_, status, err := k.carryOut(ctx, call, l, action)
	call.Reply.Uint32(uint32(status))
	call.Reply.Uint32(0) // the sequence
	return err
}

package nfs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"net/netip"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// The procedures of NLM version 4 (RFC 1813, appendix II). The first five each have a
// one-way form, which is answered by a call back.
const (
	nlmNull = iota
	nlmTest
	nlmLock
	nlmCancel
	nlmUnlock
	nlmGranted

	toMessage, toResult = 5, 10

	nlmShare, nlmUnshare, nlmUnmonitoredLock, nlmFreeAll = 20, 21, 22, 23
)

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

const maxNetObject = 1024

// lockCall is the arguments that the lock procedures share. It outlives its call if it has to wait.
type lockCall struct {
	peer, local netip.AddrPort
	cookie      []byte
	// described is the nlm4_lock as it was sent.
	described []byte
	handle    []byte
	lock      claim.Lock
	inode     vfs.Inode
	who       vfs.Caller
	oneWay    bool
	// name keeps a late copy of a call from undoing the calls that followed it.
	name vfs.CallID
}

// readOwner reads the fields with which a lock and a share begin.
func (l *lockCall) readOwner(r *xdr.Reader) {
	host := r.Opaque(maxNetObject)
	l.handle = r.Opaque(maxNetObject)
	// The names are a client's own, and bounded only by the protocol.
	l.lock.Owner = claim.Owner{Client: l.peer.Addr(), Host: cmp.Or(string(host[:min(len(host), 64)]), "-")}
	l.lock.Owner.Process = string(binary.BigEndian.AppendUint64(nil, xxhash.Sum64(r.Opaque(maxNetObject))))
}

// readLock knows a process by its number and the address that it called, as some clients vary the rest.
// Linux numbers its owners from zero for each server address, so the number alone would make two of them one.
func (l *lockCall) readLock(r *xdr.Reader) {
	start := r.Rest
	l.readOwner(r)
	l.lock.Owner.Process = string(r.Fixed(4)) + string(l.local.Addr().Unmap().AsSlice())
	l.lock.Range = (claim.Range{Offset: r.Uint64(), Length: r.Uint64()})
	if l.lock.Range.Length == 0 || !l.lock.Range.Valid() {
		l.lock.Range.Length = math.MaxUint64 - l.lock.Range.Offset
	}
	// The last byte is left out, so that every union of ranges has a length.
	l.lock.Range.Length = min(l.lock.Range.Length, math.MaxUint64-l.lock.Range.Offset)
	l.described = bytes.Clone(start[:len(start)-len(r.Rest)])
}

func (k *locker) serve(ctx context.Context, call *rpc.Call) error {
	procedure, r := call.Procedure, &call.Args
	l := &lockCall{peer: call.Peer, local: call.Local, name: callID(call), oneWay: procedure > toMessage && procedure < toMessage+nlmGranted}
	switch {
	case procedure == nlmNull:
		return nil
	case procedure == nlmFreeAll:
		return k.restarted(ctx, call, false)
	case l.oneWay:
		procedure -= toMessage
	}
	l.cookie = bytes.Clone(r.Opaque(maxNetObject))
	header := len(call.Reply.Bytes)
	call.Reply.Opaque(l.cookie)
	if err := k.dispatch(ctx, call, l, procedure); err != nil || !l.oneWay {
		return err
	}
	k.callBack(l, procedure+toResult, bytes.Clone(call.Reply.Bytes[header:]))
	return rpc.ErrSilent
}

func (k *locker) dispatch(ctx context.Context, call *rpc.Call, l *lockCall, procedure uint32) error {
	r, action := &call.Args, &claim.Posix{}
	blocks := false
	switch procedure {
	case nlmTest:
		action.Verb, l.lock.Exclusive = claim.Test, r.Bool()
		l.readLock(r)
	case nlmLock, nlmUnmonitoredLock:
		action.Verb, blocks, l.lock.Exclusive = claim.Take, r.Bool() && procedure == nlmLock, r.Bool()
		l.readLock(r)
		r.Bool() // There is no grace period, so a lock that is reclaimed is like any other.
		l.lock.Boot = r.Uint32()
	case nlmCancel:
		action.Verb, _, l.lock.Exclusive = claim.Withdraw, r.Bool(), r.Bool()
		l.readLock(r)
	case nlmUnlock:
		action.Verb = claim.Release
		l.readLock(r)
	case nlmGranted + toResult:
		k.answered(l, lockStatus(r.Uint32()))
		return rpc.ErrSilent
	case nlmShare, nlmUnshare:
		return k.share(ctx, call, l, procedure == nlmShare)
	default:
		return rpc.ErrNoProcedure
	}
	action.Lock = l.lock
	if l.lock.Range.Length == 0 && !r.Bad {
		call.Reply.Uint32(uint32(lockTooBig))
		return nil
	}
	if action.Verb != claim.Test && action.Verb != claim.Release {
		k.cancel(l)
	}
	outcome, status, err := k.carryOut(ctx, call, l, action)
	if status == lockDenied && blocks || status == lockLater && blocks {
		status = k.enqueue(l)
	}
	call.Reply.Uint32(uint32(status))
	if status == lockDenied && action.Verb == claim.Test {
		putHolder(&call.Reply, outcome.Conflict)
	}
	return err
}

func putHolder(w *xdr.Writer, l claim.Lock) {
	w.Bool(l.Exclusive)
	w.Bytes = append(w.Bytes, (l.Owner.Process + "\x00\x00\x00\x00")[:4]...)
	w.Opaque(nil)
	w.Uint64(min(l.Range.Offset, math.MaxInt64))
	if l.Range.Length > math.MaxInt64-min(l.Range.Offset, math.MaxInt64) {
		l.Range.Length = 0 // to the end
	}
	w.Uint64(l.Range.Length)
}

// carryOut admits a call to its file, and sends its action. An error means that there is no status.
func (k *locker) carryOut(ctx context.Context, call *rpc.Call, l *lockCall, action claim.Action) (claim.Outcome, lockStatus, error) {
	if call.Args.Bad {
		return claim.Outcome{}, 0, rpc.ErrGarbage
	}
	reply := new(vfs.Reply)
	err := k.admit(ctx, call, l, claim.Restricts(action))
	if err == nil {
		l.who.Call = l.name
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
func (k *locker) admit(ctx context.Context, call *rpc.Call, l *lockCall, takes bool) error {
	id, ino, err := k.handles.open(l.handle)
	l.inode, l.handle = ino, nil
	if err != nil {
		return err
	}
	share, err := k.fs.Share(ctx, id)
	if err != nil {
		return err
	}
	l.who, err = admit(share, call)
	if err != nil || !takes || call.Auth.Flavor != rpc.AuthSys || call.Auth.UID == 0 {
		return err // The lock daemons of some systems call as root, or as nobody at all, for every user.
	}
	attr, err := k.fs.GetAttr(ctx, ino)
	if err == nil && !attr.PermitsIO(&l.who.Cred, vfs.MayRead) && !attr.PermitsIO(&l.who.Cred, vfs.MayWrite) {
		err = vfs.ErrAccess
	}
	return err
}

// share serves the share modes of DOS clients, whose bits are those of a claim.
func (k *locker) share(ctx context.Context, call *rpc.Call, l *lockCall, takes bool) error {
	l.readOwner(&call.Args)
	owner, denies, uses := l.lock.Owner, claim.Use(call.Args.Enum(3)), claim.Use(call.Args.Enum(3))
	var action claim.Action = &claim.Evict{Client: owner.Client, Host: owner.Host, Process: owner.Process}
	if takes {
		action = &claim.Opening{Open: claim.Open{Owner: owner, Uses: uses, Denies: denies}}
	}
	_, status, err := k.carryOut(ctx, call, l, action)
	call.Reply.Uint32(uint32(status))
	call.Reply.Uint32(0) // the sequence
	return err
}

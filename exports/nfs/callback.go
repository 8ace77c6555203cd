package nfs

import (
	"context"
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	// maxCallbacks bounds the results of one-way calls that are being sent at once.
	maxCallbacks = 256
	// offerPatience is how long a client has to answer the offer of a lock.
	offerPatience = 10 * time.Second
)

// enqueue has a client called back when the lock that it wants is free.
func (k *lockManager) enqueue(l *lockCall) lockStatus {
	return k.waiters.add(k.life, l, func(ctx context.Context, w *waiter) {
		k.work.Go(func() {
			k.await(ctx, w)
			k.waiters.remove(w)
		})
	})
}

// await takes the lock on a waiter's behalf, and offers it. If there is no telling whether the
// client has accepted, the offer stands: to withdraw it could let two clients hold the lock, and
// the client's next call settles it.
func (k *lockManager) await(ctx context.Context, w *waiter) {
	l := w.call
	who := vfs.Caller{Cred: l.who.Cred}
	if err := k.fs.AwaitLock(ctx, &who, l.inode, &claim.Posix{Verb: claim.Offer, Lock: l.lock}); err != nil {
		return
	}
	verb := claim.Withdraw
	if ctx.Err() == nil {
		accepted, known := k.offer(w)
		if !known {
			return
		}
		if accepted {
			verb = claim.Accept
		}
	}
	// It fails only if the file, or this head, has gone.
	_, _ = k.fs.Claim(k.life, &who, l.inode, &claim.Posix{Verb: verb, Lock: l.lock})
}

// offer calls a waiter's GRANTED, in the form that it used itself.
func (k *lockManager) offer(w *waiter) (accepted, known bool) {
	l := w.call
	var args xdr.Writer
	args.String(w.offerCookie)
	args.Bool(l.lock.Exclusive)
	call, err := k.callbackTo(l, nlmGranted, append(args.Bytes, l.encoded...))
	if err != nil {
		k.log.Warn("cannot tell an NFS client that its lock is free; it will find out when it next asks", "client", l.peer, "error", err)
		return false, true
	}
	if l.oneWay {
		call.OneWay = true
		call.Procedure += toMessage
	}
	r, err := call.Send(k.life)
	if err == nil && !l.oneWay {
		r.Opaque(maxNetObject) // the cookie
		status := lockStatus(r.Uint32())
		return status == lockGranted, !r.Bad
	}
	select {
	case status := <-w.answer:
		return status == lockGranted, true
	case <-time.After(offerPatience):
	case <-k.life.Done():
	}
	return false, false
}

// sendResults answers a one-way call. If it cannot, the client calls again.
func (k *lockManager) sendResults(l *lockCall, procedure uint32, results []byte) {
	if !admittedAnywhere(k.fs.Shares(), l.peer.Addr()) {
		return
	}
	select {
	case k.callbacks <- struct{}{}:
	default:
		return
	}
	k.work.Go(func() {
		defer func() { <-k.callbacks }()
		call, err := k.callbackTo(l, procedure, results)
		if err != nil {
			return
		}
		call.OneWay = true
		_, _ = call.Send(k.life)
	})
}

// callbackTo addresses a call to the lock manager where another came from, whatever host name that gave.
func (k *lockManager) callbackTo(l *lockCall, procedure uint32, args []byte) (rpc.Callback, error) {
	portmapper := netip.AddrPortFrom(l.peer.Addr(), k.sockets.ClientPortmap)
	to, err := portmap.Find(k.life, l.local.Addr(), portmapper, lockProgram, lockVersion)
	return rpc.Callback{
		From:      l.local.Addr(),
		To:        to,
		Program:   lockProgram,
		Version:   lockVersion,
		Procedure: procedure,
		Args:      args,
	}, err
}

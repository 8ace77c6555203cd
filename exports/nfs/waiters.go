package nfs

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/portmap"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	maxWaiters          = 1 << 14
	maxWaitersPerClient = 1024
	maxCallbacks        = 256
	// grantPatience is how long a lock is kept for a client that was offered it.
	grantPatience = 10 * time.Second
)

// locker is the lock manager. The locks are at the ranks: it has only the clients that
// wait, and those ask again by themselves if it dies.
type locker struct {
	*Server
	life      context.Context
	end       context.CancelFunc
	work      sync.WaitGroup
	callbacks chan struct{}

	mu      sync.Mutex
	waiters map[netip.Addr]map[string]*waiter // by client, and then by the lock as it was described
	count   int
}

type waiter struct {
	*lockCall
	cancel context.CancelFunc
	// offer is the cookie of the call that offers it the lock.
	offer  string
	answer chan lockStatus
}

func newLocker(s *Server) *locker {
	k := &locker{Server: s, callbacks: make(chan struct{}, maxCallbacks), waiters: map[netip.Addr]map[string]*waiter{}}
	k.life, k.end = context.WithCancel(context.Background())
	return k
}

func (k *locker) stop() {
	k.end()
	k.work.Wait()
}

func (k *locker) enqueue(l *lockCall) lockStatus {
	k.mu.Lock()
	defer k.mu.Unlock()
	client, name := l.peer.Addr(), string(l.described)
	switch {
	case k.waiters[client][name] != nil:
		return lockBlocked
	case k.count >= maxWaiters || len(k.waiters[client]) >= maxWaitersPerClient:
		return lockNoRoom
	case k.waiters[client] == nil:
		k.waiters[client] = map[string]*waiter{}
	}
	ctx, cancel := context.WithCancel(k.life)
	w := &waiter{l, cancel, rand.Text()[:8], make(chan lockStatus, 1)}
	k.waiters[client][name] = w
	k.count++
	k.work.Go(func() {
		k.await(ctx, w)
		k.cancelIf(client, func(other *waiter) bool { return other == w })
	})
	return lockBlocked
}

func (k *locker) cancelIf(client netip.Addr, matches func(*waiter) bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for name, w := range k.waiters[client] {
		if matches(w) {
			w.cancel()
			k.count--
			delete(k.waiters[client], name)
		}
	}
	if len(k.waiters[client]) == 0 {
		delete(k.waiters, client)
	}
}

// cancel ends the wait for a lock that its client has given up on, or has asked for again.
func (k *locker) cancel(l *lockCall) {
	k.cancelIf(l.peer.Addr(), func(w *waiter) bool { return bytes.Equal(w.described, l.described) })
}

func (k *locker) cancelAll(eviction *claim.Evict) {
	k.cancelIf(eviction.Client, func(w *waiter) bool { return eviction.Covers(w.lock.Owner) && w.lock.Boot != eviction.Boot })
}

// await takes the lock as an offer. If it cannot tell whether the client has taken that, it leaves it:
// the client's next call settles it, and to withdraw it could let two hold the lock.
func (k *locker) await(ctx context.Context, w *waiter) {
	who := vfs.Caller{Cred: w.who.Cred}
	if k.fs.AwaitLock(ctx, &who, w.inode, &claim.Posix{Verb: claim.Offer, Lock: w.lock}) != nil {
		return
	}
	verb := claim.Withdraw
	if ctx.Err() == nil {
		switch accepted, known := k.offer(w); {
		case !known:
			return
		case accepted:
			verb = claim.Accept
		}
	}
	_, _ = k.fs.Claim(k.life, &who, w.inode, &claim.Posix{Verb: verb, Lock: w.lock}) // The file, or this head, has gone.
}

func (k *locker) offer(w *waiter) (accepted, known bool) {
	var args xdr.Writer
	args.String(w.offer)
	args.Bool(w.lock.Exclusive)
	call, err := k.route(w.lockCall, nlmGranted, append(args.Bytes, w.described...))
	if err != nil {
		k.log.Warn("cannot tell an NFS client that its lock is free; it will find out when it next asks", "client", w.peer, "error", err)
		return false, true
	}
	call.OneWay = w.oneWay
	if w.oneWay {
		call.Procedure += toMessage
	}
	r, err := call.Send(k.life)
	if err == nil && !w.oneWay {
		r.Opaque(maxNetObject)
		return lockStatus(r.Uint32()) == lockGranted, !r.Bad
	}
	select {
	case status := <-w.answer:
		return status == lockGranted, true
	case <-time.After(grantPatience):
	case <-k.life.Done():
	}
	return false, false
}

func (k *locker) answered(l *lockCall, status lockStatus) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, w := range k.waiters[l.peer.Addr()] {
		if w.offer == string(l.cookie) && len(w.answer) == 0 {
			w.answer <- status
		}
	}
}

// route finds the lock manager at the address that a call came from, whatever name it gave.
func (k *locker) route(l *lockCall, procedure uint32, args []byte) (rpc.Callback, error) {
	to, err := portmap.Find(k.life, l.local.Addr(), netip.AddrPortFrom(l.peer.Addr(), k.sockets.ClientPortmap), lockProgram, lockVersion)
	return rpc.Callback{From: l.local.Addr(), To: to, Program: lockProgram, Version: lockVersion, Procedure: procedure, Args: args}, err
}

// callBack sends the results of a one-way call. If it cannot, the client calls again.
func (k *locker) callBack(l *lockCall, procedure uint32, results []byte) {
	if !slices.ContainsFunc(k.fs.Shares().All(), func(s *vfs.Share) bool { return s.Admits(l.peer.Addr()) }) {
		return
	}
	select {
	case k.callbacks <- struct{}{}:
	default:
		return
	}
	k.work.Go(func() {
		defer func() { <-k.callbacks }()
		if call, err := k.route(l, procedure, results); err == nil {
			call.OneWay = true
			_, _ = call.Send(k.life)
		}
	})
}

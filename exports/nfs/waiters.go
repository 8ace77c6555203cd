package nfs

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/netip"
	"sync"

	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	maxWaiters          = 1 << 14
	maxWaitersPerClient = 1024
)

// waiter is a client that waits for a lock.
type waiter struct {
	call   *lockCall
	cancel context.CancelFunc
	// offerCookie is that of the call that offers it the lock.
	offerCookie string
	// answer takes its answer to a one-way offer.
	answer chan lockStatus
}

// waiterTable holds a head's waiters.
type waiterTable struct {
	mu       sync.Mutex                        // guards the rest
	byClient map[netip.Addr]map[string]*waiter // and then by the encoded lock
	count    int
}

func newWaiterTable() *waiterTable {
	return &waiterTable{byClient: map[netip.Addr]map[string]*waiter{}}
}

// add enters a waiter, and calls start with a context that cancelling it ends. It does neither if
// the client already waits for the lock, or if there is no room. start must not wait.
func (t *waiterTable) add(ctx context.Context, l *lockCall, start func(context.Context, *waiter)) lockStatus {
	t.mu.Lock()
	defer t.mu.Unlock()
	client := l.peer.Addr()
	lock := string(l.encoded)
	switch {
	case t.byClient[client][lock] != nil:
		return lockBlocked
	case t.count >= maxWaiters || len(t.byClient[client]) >= maxWaitersPerClient:
		return lockNoRoom
	case t.byClient[client] == nil:
		t.byClient[client] = map[string]*waiter{}
	}
	ctx, cancel := context.WithCancel(ctx)
	w := &waiter{
		call:        l,
		cancel:      cancel,
		offerCookie: rand.Text()[:8],
		answer:      make(chan lockStatus, 1),
	}
	t.byClient[client][lock] = w
	t.count++
	start(ctx, w)
	return lockBlocked
}

func (t *waiterTable) remove(w *waiter) {
	t.cancelIf(w.call.peer.Addr(), func(other *waiter) bool { return other == w })
}

// cancel ends the wait for a lock that its client has given up on, or has asked for again.
func (t *waiterTable) cancel(l *lockCall) {
	t.cancelIf(l.peer.Addr(), func(w *waiter) bool { return bytes.Equal(w.call.encoded, l.encoded) })
}

// cancelEvicted ends the waits of a client that has restarted, but for those from after the restart.
func (t *waiterTable) cancelEvicted(eviction *claim.Evict) {
	t.cancelIf(eviction.Client, func(w *waiter) bool {
		return eviction.Covers(w.call.lock.Owner) && w.call.lock.Boot != eviction.Boot
	})
}

func (t *waiterTable) cancelIf(client netip.Addr, matches func(*waiter) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for lock, w := range t.byClient[client] {
		if matches(w) {
			w.cancel()
			t.count--
			delete(t.byClient[client], lock)
		}
	}
	if len(t.byClient[client]) == 0 {
		delete(t.byClient, client)
	}
}

// answer passes on a client's answer to a one-way offer.
func (t *waiterTable) answer(l *lockCall, status lockStatus) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, w := range t.byClient[l.peer.Addr()] {
		if w.offerCookie == string(l.cookie) && len(w.answer) == 0 {
			w.answer <- status
		}
	}
}

// Package floating keeps each floating address on one live head.
//
// etcd records who holds an address, and a head takes one only by changing that
// record. Every head works out the same plan from the record and from what the
// others tell it, and carries out its own part. So with etcd down nothing
// moves, and a head that is cut off from its cluster gives up all that it has.
//
// Locking: Keeper.mu guards what is held here and what the other heads have
// said. It is never held during a call to another node.
package floating

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
)

const (
	tendInterval = 100 * time.Millisecond
	stepTimeout  = 500 * time.Millisecond
	fenceTimeout = 5 * time.Second
	// When the addresses change, a head waits this long for the others to speak.
	settleTime = 3 * tendInterval
)

// Service is a protocol that is served on floating addresses.
type Service interface {
	Open(netip.Addr) error
	// Close abandons the calls that came to an address.
	Close(netip.Addr)
	Connections(addr netip.Addr, visit func(port uint16, client netip.AddrPort))
}

// Config is what a Keeper runs on.
type Config struct {
	Mesh     *mesh.Mesh
	Services []Service
	// Fence returns once another head can commit nothing that it has been sent.
	Fence func(context.Context, id.Node) error
}

// Keeper is one head's part in holding the floating addresses.
type Keeper struct {
	Config
	log *slog.Logger

	mu       sync.Mutex
	held     map[netip.Addr]*binding
	notices  map[id.Node]*notice
	resigned bool
	// troubles holds why an address could not be put up here, and when.
	troubles map[netip.Addr]trouble

	// Owned by the goroutine that tends.
	previous  map[netip.Addr]id.Node // the last other head that may have served an address
	addresses []netip.Prefix
	changed   time.Time // when they did
}

type trouble struct {
	err error
	at  time.Time
}

// New returns a keeper that holds nothing until Run.
func New(c Config) *Keeper {
	k := &Keeper{
		Config: c, log: c.Mesh.Log, held: map[netip.Addr]*binding{}, notices: map[id.Node]*notice{},
		troubles: map[netip.Addr]trouble{}, previous: map[netip.Addr]id.Node{},
	}
	tell.Handle(c.Mesh, k.hear)
	return k
}

// Run holds this head's share of the addresses until ctx ends, and then hands them on.
func (k *Keeper) Run(ctx context.Context) {
	var work sync.WaitGroup
	work.Go(func() { k.keepTelling(ctx) })
	work.Go(func() {
		for k.Mesh.Pause(ctx, tendInterval) == nil {
			k.maintain()
		}
	})
	for k.Mesh.Pause(ctx, tendInterval) == nil {
		k.tend(ctx)
	}
	work.Wait()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*stepTimeout)
	defer cancel()
	k.mu.Lock()
	k.resigned = true
	k.mu.Unlock()
	k.Reset()
	if state := k.Mesh.Cluster.State(); len(state.Addresses) > 0 {
		k.broadcast(ctx, k.notice(state), k.otherHeads(state))
		for addr, holder := range state.Holders {
			if holder == k.Mesh.Self {
				_ = k.Mesh.Cluster.PassAddress(ctx, addr, holder, 0) // Failing that, the lease ends.
			}
		}
	}
}

// Reset drops every address, to be taken up again if it is still this head's.
// A head that has been fenced must do so before it commits anything more.
func (k *Keeper) Reset() {
	k.dropIf("this head is stopping or was fenced", func(netip.Addr) bool { return true })
}

// Held returns the addresses that this head serves.
func (k *Keeper) Held() (addrs []netip.Addr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for addr := range k.held {
		addrs = append(addrs, addr)
	}
	return addrs
}

// Trouble returns why this head last failed to put an address up.
func (k *Keeper) Trouble(addr netip.Addr) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.troubles[addr].err
}

func (k *Keeper) holds(addr netip.Addr) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.held[addr] != nil
}

// maintain does what must never wait for etcd or a rank.
func (k *Keeper) maintain() {
	state := k.Mesh.Cluster.State()
	if !k.Mesh.InTouch() {
		k.dropIf("this head is cut off from its cluster", func(netip.Addr) bool { return true })
	}
	k.dropIf("it has been removed, or taken by another head", func(addr netip.Addr) bool {
		holder := state.Holders[addr]
		return holder != 0 && holder != k.Mesh.Self || !slices.ContainsFunc(state.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
	})
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, b := range k.held {
		if err := b.maintain(); err != nil {
			k.log.Debug("cannot renew or announce a floating address", "address", b.prefix, "error", err)
		}
	}
}

func (k *Keeper) tend(ctx context.Context) {
	state := k.Mesh.Cluster.State()
	if !slices.Equal(state.Addresses, k.addresses) {
		k.addresses, k.changed = state.Addresses, time.Now()
	}
	if len(state.Addresses) == 0 || time.Since(k.changed) < settleTime || !k.Mesh.InTouch() {
		return
	}
	claims := k.claims(state)
	for i, due := range plan(claims) {
		prefix, recorded := state.Addresses[i], state.Holders[state.Addresses[i].Addr()]
		if holder := claims[i].holder; holder != 0 && holder != k.Mesh.Self {
			k.previous[prefix.Addr()] = holder
		}
		var err error
		switch self := k.Mesh.Self; {
		case due == self && (recorded == 0 || recorded == self || k.Mesh.Lost(recorded)):
			err = k.take(ctx, prefix, recorded)
		case due != self && claims[i].holder == self:
			err = k.yield(ctx, prefix.Addr(), recorded)
		}
		if err != nil {
			k.log.Debug("cannot move a floating address yet", "address", prefix, "error", err)
		}
	}
}

func (k *Keeper) pass(ctx context.Context, addr netip.Addr, from, to id.Node) error {
	if from == to {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return k.Mesh.Cluster.PassAddress(ctx, addr, from, to)
}

func (k *Keeper) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return k.Mesh.Cluster.Refresh(ctx)
}

func (k *Keeper) take(ctx context.Context, prefix netip.Prefix, recorded id.Node) error {
	addr := prefix.Addr()
	if err := k.pass(ctx, addr, recorded, k.Mesh.Self); err != nil || k.holds(addr) {
		return err
	}
	if recorded == k.Mesh.Self {
		// The record may be from before a pause. Failing etcd, the peers have had time to correct it.
		_ = k.refresh(ctx)
	}
	// A head that went silent may still have calls in hand that its clients are about to send here.
	previous := k.previous[addr]
	if previous != 0 && (!k.Mesh.Hears(previous) || k.says(previous).holds(addr)) && !k.says(previous).Resigned {
		ctx, cancel := context.WithTimeout(ctx, fenceTimeout)
		defer cancel()
		if err := k.Fence(ctx, previous); err != nil {
			return err
		}
	}
	delete(k.previous, addr)
	return k.putUp(prefix, k.says(previous).connectionsTo(addr))
}

// yield lets go only if etcd works, as otherwise no other head could take over.
func (k *Keeper) yield(ctx context.Context, addr netip.Addr, recorded id.Node) error {
	if !k.Mesh.Cluster.Leased() {
		return coordination.ErrNoLease
	}
	if err := k.refresh(ctx); err != nil {
		return err
	}
	k.dropIf("it is another head's turn", func(other netip.Addr) bool { return other == addr })
	state := k.Mesh.Cluster.State()
	k.broadcast(ctx, k.notice(state), k.otherHeads(state))
	return k.pass(ctx, addr, recorded, 0)
}

func (k *Keeper) putUp(prefix netip.Prefix, orphans []connection) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	addr := prefix.Addr()
	if k.Mesh.Cluster.State().Holders[addr] != k.Mesh.Self {
		return nil
	}
	b, err := bind(prefix, k.home(), orphans)
	for i := 0; err == nil && i < len(k.Services); i++ {
		err = k.Services[i].Open(addr)
		if err != nil {
			k.takeDown(b)
		}
	}
	if err != nil {
		if k.troubles[addr].err == nil {
			k.log.Warn("cannot serve a floating address", "address", prefix, "error", err)
		}
		k.troubles[addr] = trouble{err, time.Now()}
		return err
	}
	delete(k.troubles, addr)
	k.held[addr] = b
	k.log.Info("serving a floating address", "address", prefix)
	return b.maintain()
}

func (k *Keeper) home() netip.Addr {
	if self := k.Mesh.Map().Node(k.Mesh.Self); self != nil {
		return self.Address.Addr()
	}
	return netip.Addr{}
}

func (k *Keeper) dropIf(reason string, unwanted func(netip.Addr) bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for addr, b := range k.held {
		if unwanted(addr) {
			k.takeDown(b)
			delete(k.held, addr)
			k.log.Info("dropped a floating address", "address", b.prefix, "reason", reason)
		}
	}
}

// takeDown removes the address before the sockets. A client that was refused a
// connection would back off for seconds.
func (k *Keeper) takeDown(b *binding) {
	b.remove()
	for _, s := range k.Services {
		s.Close(b.prefix.Addr())
	}
}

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
	// Env is the mesh's if it is nil.
	Env *coordination.Env
}

// Keeper is one head's part in holding the floating addresses.
type Keeper struct {
	Config
	cluster *coordination.Cluster

	mu       sync.Mutex // guards the next four, and each binding
	held     map[netip.Addr]*binding
	notices  map[id.Node]*notice // the last from each head, this one included
	resigned bool                // Run is ending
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
	c.Env = c.Mesh.EnvOr(c.Env)
	k := &Keeper{
		Config:   c,
		cluster:  c.Mesh.Cluster,
		held:     map[netip.Addr]*binding{},
		notices:  map[id.Node]*notice{},
		troubles: map[netip.Addr]trouble{},
		previous: map[netip.Addr]id.Node{},
	}
	sendNotice.Handle(c.Mesh, k.receive)
	return k
}

// Run holds this head's share of the addresses until ctx ends, and then hands them on.
func (k *Keeper) Run(ctx context.Context) {
	var work sync.WaitGroup
	work.Go(func() { k.keepTelling(ctx) })
	work.Go(func() { k.onEachChange(ctx, k.maintain) })
	k.onEachChange(ctx, func() { k.tend(ctx) })
	work.Wait()
	k.resign(context.WithoutCancel(ctx))
}

// onEachChange runs do whenever the cluster changes, and at least every tendInterval, until ctx ends.
func (k *Keeper) onEachChange(ctx context.Context, do func()) {
	for {
		if err := k.Mesh.Pause(ctx, tendInterval); err != nil {
			return
		}
		do()
	}
}

// resign drops every address, and tells the other heads that they can take over without a fence.
func (k *Keeper) resign(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 2*stepTimeout)
	defer cancel()
	k.mu.Lock()
	k.resigned = true
	k.mu.Unlock()
	k.Reset()
	state := k.cluster.State()
	if len(state.Addresses) == 0 {
		return
	}
	k.broadcast(ctx, k.notice(state), k.otherHeads(state))
	for addr, holder := range state.Holders {
		if holder == k.Mesh.Self {
			_ = k.cluster.PassAddress(ctx, addr, holder, 0) // Failing that, the lease ends.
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
	state := k.cluster.State()
	if !k.Mesh.InTouch() {
		k.dropIf("this head is cut off from its cluster", func(netip.Addr) bool { return true })
	}
	k.dropIf("it has been removed, or taken by another head", func(addr netip.Addr) bool {
		holder := state.Holders[addr]
		taken := holder != 0 && holder != k.Mesh.Self
		listed := slices.ContainsFunc(state.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
		return taken || !listed
	})
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, b := range k.held {
		if err := b.maintain(); err != nil {
			k.Env.Log.Debug("cannot renew or announce a floating address", "address", b.prefix, "error", err)
		}
	}
}

func (k *Keeper) putUp(prefix netip.Prefix, inherited []connection) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	addr := prefix.Addr()
	if k.cluster.State().Holders[addr] != k.Mesh.Self {
		return nil
	}
	b, err := bind(prefix, k.home(), inherited)
	if err == nil {
		err = k.openServices(b)
	}
	if err != nil {
		if k.troubles[addr].err == nil {
			k.Env.Log.Warn("cannot serve a floating address", "address", prefix, "error", err)
		}
		k.troubles[addr] = trouble{err, time.Now()}
		return err
	}
	delete(k.troubles, addr)
	k.held[addr] = b
	k.Env.Log.Info("serving a floating address", "address", prefix)
	return b.maintain()
}

// openServices takes the address down again if any service cannot listen on it.
func (k *Keeper) openServices(b *binding) error {
	for _, s := range k.Services {
		if err := s.Open(b.prefix.Addr()); err != nil {
			k.takeDown(b)
			return err
		}
	}
	return nil
}

// home returns the node's own address.
func (k *Keeper) home() netip.Addr {
	if self := k.cluster.Map().Node(k.Mesh.Self); self != nil {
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
			k.Env.Log.Info("dropped a floating address", "address", b.prefix, "reason", reason)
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

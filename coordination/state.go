package coordination

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/replication"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Age orders states, across rebuilds of etcd too.
type Age uint64

// State is the mirrored keys at one revision of etcd.
type State struct {
	Age    Age
	Map    *topology.Map
	Shares *share.Table
	// Removed are the shares whose files are still to be deleted.
	Removed []*share.Share
	// Live are the nodes that have a lease, in order.
	Live []id.Node
	// Addresses are the floating addresses, in order, and Holders who has leased each.
	Addresses []netip.Prefix
	Holders   map[netip.Addr]id.Node

	Tuning      tuning.Settings
	Accounts    account.Table
	Replication replication.State

	minters    map[id.Inode]id.Rank // by block
	charter    Charter
	snapshot   Snapshot
	superseded chan struct{}
}

// Superseded is closed once there is a newer State.
func (s *State) Superseded() <-chan struct{} { return s.superseded }

// Snapshot returns the raw keys, which must not be changed.
func (s *State) Snapshot() Snapshot { return s.snapshot }

// State returns the newest state that this node has seen.
func (c *Cluster) State() *State { return c.state.Load() }

// Map returns the newest map that this node has seen.
func (c *Cluster) Map() *topology.Map { return c.State().Map }

// Shares returns the shares that are being served.
func (c *Cluster) Shares() *share.Table { return c.State().Shares }

// Adopt takes a snapshot as the state, unless the state is as new already.
func (c *Cluster) Adopt(s Snapshot) error {
	next, err := s.parse()
	if err != nil {
		return err
	}
	c.publishing.Lock()
	defer c.publishing.Unlock()
	if old := c.State(); next.Age > old.Age {
		c.state.Store(next)
		close(old.superseded)
	}
	return nil
}

func parseCharter(text string) (Charter, error) {
	charter, err := decode[Charter](charterKey, text)
	if charter.Format > int(wire.NewestFormat) {
		err = fmt.Errorf("the cluster's format %d was %w", charter.Format, wire.ErrNewer)
	}
	return charter, err
}

func (s Snapshot) parse() (state *State, err error) {
	state = &State{
		Holders:    map[netip.Addr]id.Node{},
		Tuning:     tuning.Defaults(),
		snapshot:   s,
		superseded: make(chan struct{}),
	}
	state.charter, err = parseCharter(s.Keys[charterKey])
	if err != nil {
		return nil, err
	}
	state.minters, err = s.minters()
	if err != nil {
		return nil, err
	}
	inUse, removed, err := s.parseShares()
	if err != nil {
		return nil, err
	}
	state.Shares = share.NewTable(inUse)
	state.Removed = removed
	state.Accounts, err = s.parseAccounts()
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		each(s, tuningKey, state.Tuning.Apply),
		each(s, replicationKey, func(r replication.State) { state.Replication = r }),
		each(s, mapKey, func(m topology.Map) { state.Map = &m }),
		each(s, liveKey, func(node id.Node) { state.Live = append(state.Live, node) }),
		each(s, addressesKey, func(p netip.Prefix) { state.Addresses = append(state.Addresses, p) }),
		each(s, holdersKey, func(h holding) { state.Holders[h.Address] = h.Node }),
	)
	if err != nil {
		return nil, err
	}
	if state.charter.ID == "" || state.Map == nil || len(state.Map.Ranks) == 0 {
		return nil, errors.New("the cluster's charter or map is missing")
	}
	slices.Sort(state.Live)
	slices.SortFunc(state.Addresses, netip.Prefix.Compare)
	state.Age = Age(state.Map.Recoveries)<<48 | Age(s.Revision)
	return state, nil
}

// each visits the records whose keys have a prefix.
func each[T any](s Snapshot, prefix string, visit func(T)) error {
	for key, value := range s.Keys {
		if strings.HasPrefix(key, prefix) {
			record, err := decode[T](key, value)
			if err != nil {
				return err
			}
			visit(record)
		}
	}
	return nil
}

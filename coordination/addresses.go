package coordination

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
)

var errHolderChanged = errors.New("the address has changed hands")

type holding struct {
	Address netip.Addr `json:"address"`
	Node    id.Node    `json:"node"`
}

// AddAddress adds a floating address.
func (c *Cluster) AddAddress(ctx context.Context, address netip.Prefix) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		key := addressesKey + address.Addr().String()
		old, err := fetch[netip.Prefix](stm, key)
		if err != nil {
			return err
		}
		if old.IsValid() {
			return fmt.Errorf("the cluster already has %v", old)
		}
		stm.Put(key, encode(address))
		return nil
	})
}

// RemoveAddress removes a floating address, which its holder then drops.
func (c *Cluster) RemoveAddress(ctx context.Context, address netip.Addr) error {
	return c.remove(ctx, errors.New("it is not a floating address; `nasd address list` shows them"), addressesKey+address.String(), holdersKey+address.String())
}

// PassAddress changes an address's holder, if that is still from. Zero is
// nobody. The new holder must be this node, under whose lease it is held.
func (c *Cluster) PassAddress(ctx context.Context, address netip.Addr, from, to id.Node) error {
	l := c.lease.Load()
	if l == nil {
		return ErrNoLease
	}
	return c.change(ctx, func(stm concurrency.STM) error {
		key := holdersKey + address.String()
		switch held, err := fetch[holding](stm, key); {
		case err != nil:
			return err
		case held.Node != from || stm.Get(addressesKey+address.String()) == "":
			return errHolderChanged
		case to == 0:
			stm.Del(key)
		default:
			stm.Put(key, encode(holding{address, to}), clientv3.WithLease(l.id))
		}
		return nil
	})
}

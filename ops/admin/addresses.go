package admin

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/ops/internal/survey"
)

const (
	maxAddresses = 1024
	// holderWait is how long adding an address waits to see a head take it.
	holderWait = 5 * time.Second
)

var (
	addAddress    = endpoint[netip.Prefix, AddressStatus]{"/v1/addresses/add", requestTimeout}
	removeAddress = endpoint[netip.Addr, none]{"/v1/addresses/remove", requestTimeout}
)

// AddAddress adds a floating address, and returns which head has taken it, or why none has.
func (s *Service) AddAddress(ctx context.Context, prefix netip.Prefix) (status AddressStatus, err error) {
	if err := s.checkAddress(prefix); err != nil {
		return status, err
	}
	if err := s.spread(ctx, s.Cluster.AddAddress(ctx, prefix)); err != nil {
		return status, err
	}
	held := func(seen *survey.Survey) bool { return addressStatus(seen, prefix).Holder.IsValid() }
	return addressStatus(s.surveyor().TakeWhen(ctx, held, holderWait), prefix), nil
}

func addressStatus(seen *survey.Survey, prefix netip.Prefix) AddressStatus {
	status := AddressStatus{Address: prefix}
	for _, n := range seen.Map.Nodes {
		switch report := seen.Reports[n.ID]; {
		case report == nil:
		case slices.Contains(report.Held, prefix.Addr()):
			return AddressStatus{Address: prefix, Holder: n.Address.Addr()}
		case report.Troubles[prefix.Addr()] != "":
			status.Trouble = fmt.Sprintf("on %v, %s", &n, report.Troubles[prefix.Addr()])
		}
	}
	return status
}

func (s *Service) checkAddress(prefix netip.Prefix) error {
	addr := prefix.Addr()
	state := s.Cluster.State()
	switch {
	case !prefix.IsValid() || !addr.IsGlobalUnicast() && !addr.IsLoopback() || addr.Is4In6():
		return errors.New("it is not an address that a server can have")
	case addr == prefix.Masked().Addr() && prefix.Bits() < addr.BitLen()-1:
		return errors.New("that names a network; give a free address in it, such as 192.168.1.50/24")
	case addr.Is4() && prefix.Bits() < 31 && !prefix.Contains(addr.Next()):
		return errors.New("that is the network's broadcast address")
	case len(state.Addresses) >= maxAddresses:
		return fmt.Errorf("a cluster takes at most %d floating addresses", maxAddresses)
	}
	for _, n := range state.Map.Nodes {
		if n.Address.Addr() == addr {
			return fmt.Errorf("it is the own address of node %d; choose one that no machine has", n.ID)
		}
	}
	return nil
}

// RemoveAddress removes a floating address.
func (s *Service) RemoveAddress(ctx context.Context, addr netip.Addr) error {
	return s.spread(ctx, s.Cluster.RemoveAddress(ctx, addr))
}

// AddAddress calls Service.AddAddress.
func (c *Client) AddAddress(ctx context.Context, address netip.Prefix) (AddressStatus, error) {
	return addAddress.call(ctx, c, address)
}

// RemoveAddress calls Service.RemoveAddress.
func (c *Client) RemoveAddress(ctx context.Context, address netip.Addr) error {
	return removeAddress.do(ctx, c, address)
}

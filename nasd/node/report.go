package node

import (
	"context"
	"net/netip"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/ops/admin"
)

func (n *Node) report(ctx context.Context) *admin.Report {
	r := &admin.Report{
		Version:  n.config.Version,
		Started:  n.started,
		Ports:    n.Ports(),
		Troubles: map[netip.Addr]string{},

		NewestFormat: wire.NewestFormat,
		Format:       n.dir.Format(),
		OldGuests:    n.mesh.GuestsBelow(wire.NewestFormat),
	}
	for _, s := range n.Shares() {
		if n.IsHead() && !s.Enforceable() {
			r.Withheld = append(r.Withheld, s.Name)
		}
	}
	if n.objects != nil {
		r.Objects = new(n.objects.Progress(ctx))
	}
	r.Leased = n.cluster.Leased()
	if n.ranks != nil {
		r.Ranks = n.ranks.Status()
	}
	if n.etcd != nil {
		r.Etcd = n.etcd.Members()
	}
	if addresses := n.addresses.Load(); addresses != nil {
		r.Held = addresses.Held()
		for _, prefix := range n.cluster.State().Addresses {
			if err := addresses.Trouble(prefix.Addr()); err != nil {
				r.Troubles[prefix.Addr()] = err.Error()
			}
		}
	}
	return r
}

func (n *Node) clients() (all []admin.Connection) {
	if !n.IsHead() {
		return nil
	}
	for _, client := range n.nfs.Clients() {
		all = append(all, admin.Connection{Client: client, Protocol: "NFS 3"})
	}
	for _, s := range n.smb.Load().Sessions() {
		all = append(all, admin.Connection{
			Client:    s.Client,
			Protocol:  "SMB " + s.Dialect,
			User:      s.User,
			Signed:    s.Signed,
			Encrypted: s.Encrypted,
			Shares:    s.Shares,
			Opens:     s.Opens,
		})
	}
	return all
}

package discovery

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/trust"
)

const (
	// maxAnnounced shares and maxAddresses keep the answer to one question small.
	maxAnnounced, maxAddresses = 32, 8
	maxLabel                   = 63
)

// Profile is what a node announces. It has no ports or shares unless it is a head.
type Profile struct {
	Node    id.Node
	Pin     trust.Pin
	Contact netip.AddrPort
	// Host is the address of the node's own name.
	Host netip.Addr
	// Front, if zero, is this node at Host.
	Front Front
	// NFSPort and SMBPort are those of the front.
	NFSPort, SMBPort uint16
	// OwnSMBPort is that of this node.
	OwnSMBPort uint16
	Shares     []*share.Share
}

// Front is where the cluster's name leads. All the heads of a link must give the same.
type Front struct {
	// Head, at Address, serves the clients unless there are Floating addresses.
	Head     id.Node
	Address  netip.Addr
	Floating []netip.Addr
	// Shared means that other heads announce the name too, and so that it outlives this one.
	Shared bool
	// Stale means that this node is cut off. It leaves the name to the others.
	Stale bool
}

func (p *Profile) labelOf(node id.Node) string { return fmt.Sprintf("nasd-%d-%.3x", node, p.Pin) }

// instances returns the node's own first, and then those of the cluster.
func (p *Profile) instances(network netip.Prefix) []instance {
	label := p.labelOf(p.Node)
	own := service(label, nodeService, label, p.Contact.Port(), clusterText(p.Pin), contactKey+p.Contact.String())
	all := []instance{slices.Concat(own, hostRecords(label, p.Host), p.formerNames(network))}
	if open := p.openShares(network); len(open) > 0 && !p.Front.Stale {
		all = append(all, p.clusterInstances(open)...)
	}
	return all
}

// openShares leaves out the shares that no machine of the link may mount.
func (p *Profile) openShares(network netip.Prefix) []*share.Share {
	open := slices.DeleteFunc(slices.Clone(p.Shares), func(s *share.Share) bool {
		return !slices.ContainsFunc(s.Allow, network.Overlaps)
	})
	return open[:min(len(open), maxAnnounced)]
}

func (p *Profile) clusterInstances(open []*share.Share) []instance {
	label := fmt.Sprintf("nasd-%.3x", p.Pin)
	host, addresses := p.clusterHost(label)
	// The model gives the server its icon in Finder.
	device := service(label, deviceService, host, 0, "model=Xserve")
	all := []instance{slices.Concat(service(label, smbService, host, p.SMBPort, ""), device, addresses)}
	if disks := disksOf(open); disks != nil {
		all = append(all, slices.Concat(service(label, diskService, host, 0, disks...), addresses))
	}
	for i, s := range open {
		// A name that has to be changed or cut gets a number, which keeps it unique.
		name := strings.ReplaceAll(s.Name, ".", "_")
		if room := maxLabel - len(" on "+label); len(name) > room || name != s.Name {
			name = fmt.Sprintf("%.*s~%d", room-3, name, i)
		}
		all = append(all, slices.Concat(service(name+" on "+label, nfsService, host, p.NFSPort, "path=/"+s.Name), addresses))
	}
	return all
}

// clusterHost returns the host that the cluster's services lead to, and the addresses of that and of the cluster's own name.
func (p *Profile) clusterHost(label string) (host string, addresses instance) {
	front := p.Front
	if front.Head == 0 {
		front = Front{Head: p.Node, Address: p.Host}
	}
	if front.Floating != nil {
		return label, hostRecords(label, front.Floating[:min(len(front.Floating), maxAddresses)]...)
	}
	host = p.labelOf(front.Head)
	return host, slices.Concat(hostRecords(host, front.Address), hostRecords(label, front.Address))
}

// disksOf returns the text that lists the backup disks, or nil if there are none.
func disksOf(open []*share.Share) (text []string) {
	for _, s := range open {
		if s.TimeMachine { // The flags say that it is a backup disk over SMB.
			text = append(text, fmt.Sprintf("dk%d=adVN=%s,adVF=0x82", len(text), s.Name))
		}
	}
	if text == nil {
		return nil
	}
	return append(text, "sys=adVF=0x100")
}

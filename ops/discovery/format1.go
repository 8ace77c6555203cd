package discovery

import (
	"net/netip"
	"slices"

	"golang.org/x/net/dns/dnsmessage"
)

// formerNames are the services under the node's own name, as format 1 announced them. A Mac remembers its
// backup disk by that name, so it still resolves. Nothing points to it, and so no browser lists it.
func (p *Profile) formerNames(network netip.Prefix) (records instance) {
	open := p.openShares(network)
	if len(open) == 0 {
		return nil
	}
	label := p.labelOf(p.Node)
	records = service(label, smbService, label, p.OwnSMBPort, "")
	if disks := disksOf(open); disks != nil {
		records = append(records, service(label, diskService, label, 0, disks...)...)
	}
	return slices.DeleteFunc(records, func(r dnsmessage.Resource) bool { return r.Header.Type == dnsmessage.TypePTR })
}

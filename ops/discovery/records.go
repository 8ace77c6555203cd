package discovery

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/trust"
)

const (
	nodeService = "_nasd._tcp.local."
	allServices = "_services._dns-sd._udp.local."
	contactKey  = "contact="

	ttlSeconds = 120
	// cacheFlush marks a record as the only one of its name and type.
	cacheFlush = 1 << 15
	// maxAnnounced keeps the answer to one question small.
	maxAnnounced = 32
	maxLabel     = 63
)

// Profile is what a node announces. The ports are zero unless it is a head.
type Profile struct {
	Node    id.Node
	Pin     trust.Pin
	Contact netip.AddrPort
	// Host is the address for clients.
	Host             netip.Addr
	NFSPort, SMBPort uint16
	Shares           []*share.Share
}

func clusterText(pin trust.Pin) string { return fmt.Sprintf("cluster=%.8x", pin) }

// nameOf is for this package's own names, which always fit.
func nameOf(text string) dnsmessage.Name { return dnsmessage.MustNewName(text) }

func record(name string, kind dnsmessage.Type, body dnsmessage.ResourceBody) dnsmessage.Resource {
	header := dnsmessage.ResourceHeader{Name: nameOf(name), Type: kind, Class: dnsmessage.ClassINET, TTL: ttlSeconds}
	if kind != dnsmessage.TypePTR {
		header.Class |= cacheFlush
	}
	return dnsmessage.Resource{Header: header, Body: body}
}

// instance is the records of one service, which travel in one packet.
type instance []dnsmessage.Resource

// instances leaves out the shares that no machine of the link may mount.
func (p *Profile) instances(network netip.Prefix) (all []instance) {
	label := fmt.Sprintf("nasd-%d-%.3x", p.Node, p.Pin)
	host := label + ".local."
	address := record(host, dnsmessage.TypeAAAA, &dnsmessage.AAAAResource{AAAA: p.Host.As16()})
	if p.Host.Is4() {
		address = record(host, dnsmessage.TypeA, &dnsmessage.AResource{A: p.Host.As4()})
	}
	add := func(label, service string, port uint16, text ...string) {
		name := label + "." + service
		all = append(all, instance{
			record(service, dnsmessage.TypePTR, &dnsmessage.PTRResource{PTR: nameOf(name)}),
			record(name, dnsmessage.TypeSRV, &dnsmessage.SRVResource{Port: port, Target: nameOf(host)}),
			record(name, dnsmessage.TypeTXT, &dnsmessage.TXTResource{TXT: text}),
			address,
			record(allServices, dnsmessage.TypePTR, &dnsmessage.PTRResource{PTR: nameOf(service)}),
		})
	}
	add(label, nodeService, p.Contact.Port(), clusterText(p.Pin), contactKey+p.Contact.String())
	open := slices.DeleteFunc(slices.Clone(p.Shares), func(s *share.Share) bool {
		return !slices.ContainsFunc(s.Allow, network.Overlaps)
	})
	var disks []string
	for i, s := range open[:min(len(open), maxAnnounced)] {
		// A name that has to be changed or cut gets a number, which keeps it unique.
		name := strings.ReplaceAll(s.Name, ".", "_")
		if room := maxLabel - len(" on "+label); len(name) > room || name != s.Name {
			name = fmt.Sprintf("%.*s~%d", room-3, name, i)
		}
		add(name+" on "+label, "_nfs._tcp.local.", p.NFSPort, "path=/"+s.Name)
		if s.TimeMachine { // The flags say that it is a backup disk over SMB.
			disks = append(disks, fmt.Sprintf("dk%d=adVN=%s,adVF=0x82", len(disks), s.Name))
		}
	}
	if len(open) > 0 {
		add(label, "_smb._tcp.local.", p.SMBPort, "")
	}
	if disks != nil {
		add(label, "_adisk._tcp.local.", 0, append(disks, "sys=adVF=0x100")...)
	}
	return all
}

func key(r dnsmessage.Resource) string {
	return strings.ToLower(r.Header.Name.String() + r.Body.GoString())
}

// answer returns the records of an instance that a query asks for and are not known to its sender, and the additional records that go with them.
func (in instance) answer(query *dnsmessage.Message, known map[string]bool) (asked, rest instance) {
	for _, r := range in {
		wanted := slices.ContainsFunc(query.Questions, func(q dnsmessage.Question) bool {
			return (q.Type == r.Header.Type || q.Type == dnsmessage.TypeALL) && strings.EqualFold(q.Name.String(), r.Header.Name.String())
		})
		if wanted && !known[key(r)] {
			asked = append(asked, r)
		} else if r.Header.Type != dnsmessage.TypePTR {
			rest = append(rest, r)
		}
	}
	return asked, rest
}

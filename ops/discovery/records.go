package discovery

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/nasd-project/nasd/coordination/trust"
)

const (
	nodeService   = "_nasd._tcp.local."
	smbService    = "_smb._tcp.local."
	nfsService    = "_nfs._tcp.local."
	diskService   = "_adisk._tcp.local."
	deviceService = "_device-info._tcp.local."
	allServices   = "_services._dns-sd._udp.local."
	contactKey    = "contact="

	ttlSeconds = 120
	// cacheFlush marks a record as the only one of its name and type.
	cacheFlush = 1 << 15
)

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

// service returns the records that list a service, and that lead to its host.
func service(label, kind, host string, port uint16, text ...string) instance {
	name := label + "." + kind
	return instance{
		record(kind, dnsmessage.TypePTR, &dnsmessage.PTRResource{PTR: nameOf(name)}),
		record(name, dnsmessage.TypeSRV, &dnsmessage.SRVResource{Port: port, Target: nameOf(host + ".local.")}),
		record(name, dnsmessage.TypeTXT, &dnsmessage.TXTResource{TXT: text}),
		record(allServices, dnsmessage.TypePTR, &dnsmessage.PTRResource{PTR: nameOf(kind)}),
	}
}

func hostRecords(host string, addresses ...netip.Addr) (records instance) {
	for _, addr := range addresses {
		if addr.Is4() {
			records = append(records, record(host+".local.", dnsmessage.TypeA, &dnsmessage.AResource{A: addr.As4()}))
		} else {
			records = append(records, record(host+".local.", dnsmessage.TypeAAAA, &dnsmessage.AAAAResource{AAAA: addr.As16()}))
		}
	}
	return records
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
		if wanted && !in.knownInFull(r, known) {
			asked = append(asked, r)
		} else if r.Header.Type != dnsmessage.TypePTR {
			rest = append(rest, r)
		}
	}
	return asked, rest
}

// knownInFull reports whether a record need not be sent. One that flushes caches goes
// with all the others of its name and type, or it would flush those (RFC 6762, section 10.2).
func (in instance) knownInFull(r dnsmessage.Resource, known map[string]bool) bool {
	if r.Header.Class&cacheFlush == 0 {
		return known[key(r)]
	}
	return !slices.ContainsFunc(in, func(other dnsmessage.Resource) bool {
		return other.Header.Name == r.Header.Name && other.Header.Type == r.Header.Type && !known[key(other)]
	})
}

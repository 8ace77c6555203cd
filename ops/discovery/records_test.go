package discovery

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/trust"
)

func TestEveryShareNameMakesARecordOfItsOwn(t *testing.T) {
	lan, contact := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParseAddrPort("192.0.2.7:7481")
	p := Profile{Node: 1 << 20, Pin: trust.Pin{1}, Contact: contact, Host: contact.Addr(), Shares: []*share.Share{{Name: "private", Options: share.Defaults()}}}
	for _, name := range []string{"a.b", "a_b", strings.Repeat("x", 80), strings.Repeat("x", 79)} {
		p.Shares = append(p.Shares, &share.Share{Name: name, Options: share.Options{Allow: []netip.Prefix{lan}}})
	}
	names := map[string]bool{}
	for i, in := range p.instances(lan) {
		packet, err := (&dnsmessage.Message{Answers: in}).Pack()
		if err != nil || (contactIn(packet, p.Pin) == contact) != (i == 0) || contactIn(packet, trust.Pin{2}).IsValid() {
			t.Errorf("instance %d: %v, %q", i, err, packet)
		}
		names[in[1].Header.Name.String()] = true
	}
	if len(names) != 6 {
		t.Errorf("the names are %v, and not those of the node, SMB and four shares", names)
	}
}

func FuzzPacket(f *testing.F) {
	contact := netip.MustParseAddrPort("192.0.2.7:7481")
	p := Profile{Node: 1, Pin: trust.Pin{1}, Contact: contact, Host: contact.Addr()}
	own := p.instances(netip.MustParsePrefix("192.0.2.0/24"))[0]
	seed, _ := (&dnsmessage.Message{Questions: []dnsmessage.Question{{Name: nameOf(nodeService), Type: dnsmessage.TypePTR}}, Answers: own}).Pack()
	f.Add(seed)
	f.Fuzz(func(t *testing.T, packet []byte) {
		contactIn(packet, p.Pin)
		var query dnsmessage.Message
		if query.Unpack(packet) != nil {
			return
		}
		known := map[string]bool{}
		for _, r := range query.Answers {
			known[key(r)] = true
		}
		if asked, rest := own.answer(&query, known); len(asked)+len(rest) > len(own) {
			t.Errorf("the answer has %v and %v", asked, rest)
		}
	})
}

func TestEveryHeadGivesTheSameRecordsForTheCluster(t *testing.T) {
	lan := netip.MustParsePrefix("192.0.2.0/24")
	at := func(host byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, host}) }
	shares := []*share.Share{{Name: "mac", Options: share.Options{Allow: []netip.Prefix{lan}, TimeMachine: true}}}
	for _, floating := range [][]netip.Addr{nil, {at(100), at(101)}} {
		var first string
		for node := range byte(3) {
			front := Front{Head: 1, Address: at(1), Floating: floating}
			p := Profile{Node: id.Node(node + 1), Host: at(node + 1), Front: front, Shares: shares}
			all := p.instances(lan)
			var records string
			for _, r := range slices.Concat(all[1:]...) {
				records += key(r)
			}
			first = cmp.Or(first, records)
			if records != first || len(all) != 4 {
				t.Errorf("node %d gives %s, and node 1 %s", p.Node, records, first)
			}
			p.Front.Stale = true
			if all := p.instances(lan); len(all) != 1 {
				t.Errorf("a node that is cut off gives %v", all[1:])
			}
		}
	}
}

func TestAHostsAddressesAreSentTogether(t *testing.T) {
	in := hostRecords("h", netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"))
	query := dnsmessage.Message{Questions: []dnsmessage.Question{{Name: nameOf("h.local."), Type: dnsmessage.TypeA}}}
	if asked, _ := in.answer(&query, map[string]bool{key(in[0]): true}); len(asked) != 2 {
		t.Errorf("the answer is %v", asked)
	}
}

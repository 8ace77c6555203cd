package discovery

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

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

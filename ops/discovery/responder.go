package discovery

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	// tick is how often the profile is read, and the least time between two multicasts of a record (RFC 6762, section 6).
	tick = time.Second
	// A new record is announced this many times.
	announcements = 2
	// A plain DNS client keeps an answer no longer than this (section 6.7).
	legacyTTLSeconds = 10
)

// Responder answers for one node.
type Responder struct {
	link
	conn *net.UDPConn

	instances []instance
	// announced counts the announcements of each record, and sent has those that were multicast in this tick.
	announced map[string]int
	sent      map[string]bool
}

// Listen joins the group on the link of one of this machine's addresses.
func Listen(self netip.Addr) (*Responder, error) {
	l, err := linkOf(self)
	if err != nil {
		return nil, err
	}
	conn, err := l.open(l.group())
	return &Responder{link: l, conn: conn}, err
}

// Network returns that of the link.
func (r *Responder) Network() netip.Prefix { return r.network }

// Run answers until ctx ends, and then takes back the records that no other node announces.
func (r *Responder) Run(ctx context.Context, profile func() Profile) {
	defer r.conn.Close()
	defer context.AfterFunc(ctx, func() { _ = r.conn.SetReadDeadline(time.Now()) })()
	packet := make([]byte, maxPacket)
	var p Profile
	for ctx.Err() == nil {
		p = profile()
		if p.Front.Stale {
			r.leaveCluster()
		}
		r.publish(p.instances(r.network))
		r.answerForATick(ctx, packet)
	}
	if p.Front.Shared {
		r.leaveCluster()
	}
	r.publish(nil)
}

// leaveCluster forgets the cluster's records without a goodbye, which would remove them from every browser.
func (r *Responder) leaveCluster() { r.instances = r.instances[:min(len(r.instances), 1)] }

func (r *Responder) answerForATick(ctx context.Context, packet []byte) {
	_ = r.conn.SetReadDeadline(time.Now().Add(tick)) // It fails only once Run has closed the socket.
	for ctx.Err() == nil {
		n, from, err := r.conn.ReadFromUDPAddrPort(packet)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if err == nil {
			r.hear(packet[:n], from)
		}
	}
}

// publish announces what is new, and says goodbye to what has gone.
func (r *Responder) publish(next []instance) {
	announced := map[string]int{}
	r.sent = map[string]bool{}
	for _, in := range next {
		due := false
		for _, record := range in {
			announced[key(record)] = min(r.announced[key(record)]+1, announcements)
			due = due || r.announced[key(record)] < announcements
		}
		if due {
			r.send(r.group(), dnsmessage.Message{Answers: in})
		}
	}
	for _, in := range r.instances {
		// Other nodes have the same entries in the list of all services.
		gone := slices.DeleteFunc(slices.Clone(in), func(record dnsmessage.Resource) bool {
			return announced[key(record)] > 0 || record.Header.Name.String() == allServices
		})
		r.send(r.group(), dnsmessage.Message{Answers: withTTL(gone, 0)})
	}
	r.instances = next
	r.announced = announced
}

// withTTL changes records for a goodbye or a plain DNS client, neither of which may have the cache-flush bit.
func withTTL(records instance, seconds uint32) instance {
	for i := range records {
		records[i].Header.TTL = seconds
		records[i].Header.Class = dnsmessage.ClassINET
	}
	return records
}

func (r *Responder) hear(packet []byte, from netip.AddrPort) {
	var query dnsmessage.Message
	if query.Unpack(packet) != nil || query.Response || query.OpCode != 0 {
		return
	}
	// A plain DNS client is answered directly. Off the link, its address could be forged, to flood another machine.
	legacy := from.Port() != port
	if legacy && !r.network.Contains(from.Addr().WithZone("")) && !from.Addr().IsLinkLocalUnicast() {
		return
	}
	known := map[string]bool{}
	if !legacy {
		maps.Copy(known, r.sent)
	}
	for _, record := range query.Answers {
		known[key(record)] = known[key(record)] || record.Header.TTL >= ttlSeconds/2
	}
	for _, in := range r.instances {
		asked, rest := in.answer(&query, known)
		for _, record := range asked {
			known[key(record)] = true
			r.sent[key(record)] = r.sent[key(record)] || !legacy
		}
		if legacy {
			r.send(from, dnsmessage.Message{
				Header:      dnsmessage.Header{ID: query.ID},
				Questions:   query.Questions[:min(len(query.Questions), 1)],
				Answers:     withTTL(asked, legacyTTLSeconds),
				Additionals: withTTL(rest, legacyTTLSeconds),
			})
		} else {
			r.send(r.group(), dnsmessage.Message{Answers: asked, Additionals: rest})
		}
	}
}

func (r *Responder) send(to netip.AddrPort, m dnsmessage.Message) {
	m.Response = true
	m.Authoritative = true
	if packet, err := m.Pack(); err == nil && len(m.Answers) > 0 {
		_, _ = r.conn.WriteToUDPAddrPort(packet, to) // Whoever wants it asks again.
	}
}

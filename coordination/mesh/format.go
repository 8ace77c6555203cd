package mesh

import (
	"crypto/tls"
	"fmt"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// The two ends of a connection agree on the newest format that both handle, by TLS's protocol
// negotiation (ALPN, RFC 7301). A program of format 1 neither offers a protocol nor reads the
// offer, so nothing that it parses changes. And unlike a record in etcd, a handshake cannot
// outlive the program that made it.
const protocolName = "nasd/%d"

// protocols are those of this program, newest first.
var protocols = func() (names []string) {
	for format := wire.NewestFormat; format > wire.Format1; format-- {
		names = append(names, fmt.Sprintf(protocolName, format))
	}
	return names
}()

// offerFormats completes a client's settings.
func offerFormats(config *tls.Config) *tls.Config {
	config.NextProtos = protocols
	return config
}

// acceptFormats completes a server's settings. It leaves alone a client that offers other protocols, as etcd may.
func acceptFormats(config *tls.Config, hello *tls.ClientHelloInfo) *tls.Config {
	if slices.ContainsFunc(hello.SupportedProtos, func(name string) bool { return slices.Contains(protocols, name) }) {
		config.NextProtos = protocols
	}
	return config
}

// agreedFormat returns the newest format that both ends of a connection handle.
func agreedFormat(conn *tls.Conn) wire.Format {
	format := wire.Format1
	_, _ = fmt.Sscanf(conn.ConnectionState().NegotiatedProtocol, protocolName, &format) // Format 1 has no name.
	return format
}

// program is what handshakes have shown of the nasd that a peer runs.
type program struct {
	// newest is the peer's newest format, or this node's if that is older.
	newest wire.Format
	// told is set once a guest has been sent a state that it is too old to read.
	told bool
}

// noteProgram records a handshake, unless it shows nothing new.
func (p *peer) noteProgram(conn *tls.Conn) {
	newest := agreedFormat(conn)
	if known := p.program.Load(); known == nil || known.newest != newest {
		p.program.Store(&program{newest: newest})
	}
}

// vetProgram refuses a peer that is known to be too old for the cluster.
func (m *Mesh) vetProgram(p *peer) error {
	known := p.program.Load()
	if known == nil {
		return nil
	}
	return m.Cluster.State().VetProgram(known.newest)
}

// dismisses reports whether a pulse should end a guest that an upgrade has left behind, whose
// calls would otherwise hang. It first gets one ordinary answer, from which it logs the cause.
// A member is never dismissed: it would give up its data directory.
func (m *Mesh) dismisses(p *peer) bool {
	if !p.id.Guest() || m.vetProgram(p) == nil {
		return false
	}
	known := p.program.Load()
	p.program.CompareAndSwap(known, &program{newest: known.newest, told: true})
	return known.told
}

// GuestsBelow returns the guests that answer, and do not handle a format.
func (m *Mesh) GuestsBelow(format wire.Format) (guests []id.Node) {
	for _, p := range m.allPeers() {
		known := p.program.Load()
		if p.id.Guest() && p.heard() && known != nil && known.newest < format {
			guests = append(guests, p.id)
		}
	}
	return guests
}

package smb

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
)

const (
	maxSessionsPerConn = 256
	maxLoginsPerConn   = 16
)

// channel is a session on one connection.
type channel struct {
	session *session
	conn    *conn
	// signer is nil until it has logged in.
	signer atomic.Pointer[secure.Signer]
	// preauth is the hash of its first login's messages. Each message replaces it.
	preauth atomic.Pointer[secure.Preauth]

	// setup is held by the SESSION_SETUP that is in progress, and guards login.
	setup sync.Mutex
	login *login
}

func (ch *channel) hashMessage(message []byte) {
	next := *ch.preauth.Load()
	next.Add(message)
	ch.preauth.Store(&next)
}

// channelFor returns the channel that a SESSION_SETUP goes on with, or a new one.
func (r *request) channelFor(binding bool) (*channel, error) {
	c := r.conn
	s := &session{server: r.server, firstConn: r.conn, trees: map[packet.TreeID]*tree{}}
	ch := c.channel(r.header.Session)
	switch {
	case binding && r.session != nil:
		return nil, packet.RequestNotAccepted
	case binding || ch != nil && ch.session.firstConn != c && ch.signer.Load() == nil:
		var err error
		s, err = r.sessionToBind()
		if err != nil || ch != nil {
			return ch, err
		}
	case ch != nil:
		return ch, nil
	case r.header.Session != 0:
		return nil, packet.UserSessionDeleted
	default:
		s.id = r.server.newSessionID()
		if s.id == 0 {
			return nil, packet.InsufficientResources
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.channels) >= maxSessionsPerConn || len(c.channels) >= maxLoginsPerConn && c.sessionlessSince.Load() != nil {
		return nil, packet.InsufficientResources
	}
	ch = &channel{session: s, conn: c}
	ch.preauth.Store(new(c.preauth))
	c.channels[s.id] = ch
	return ch, nil
}

// sessionToBind checks that a connection may become one more channel of a session (section 3.3.5.5).
func (r *request) sessionToBind() (*session, error) {
	r.server.mu.Lock()
	s := r.server.sessions[r.header.Session]
	r.server.mu.Unlock()
	switch {
	case s == nil:
		return nil, packet.UserSessionDeleted
	case !s.hasKey:
		return nil, packet.NotSupported
	case !r.header.Has(packet.Signed):
		return nil, packet.InvalidParameter
	case !r.verify(s.signer):
		return nil, packet.AccessDenied
	}
	r.reply.signer = s.signer
	switch {
	case r.conn.Signing != s.firstConn.Signing && s.firstConn.Signing == secure.AESGMAC:
		return nil, packet.RequestOutOfSequence
	case r.conn.Signing != s.firstConn.Signing && r.conn.Signing == secure.AESGMAC:
		return nil, packet.NotSupported
	case r.conn.capabilities&capMultiChannel == 0:
		return nil, packet.RequestNotAccepted
	case r.conn.Dialect != s.firstConn.Dialect || r.conn.Cipher != s.firstConn.Cipher:
		return nil, packet.InvalidParameter
	}
	return s, nil
}

// activate lets a channel that has logged in carry its session's requests.
func (r *request) activate(ch *channel, signer *secure.Signer) error {
	s := ch.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trees == nil || len(s.channels) >= maxChannels {
		return packet.InsufficientResources // A client that binds verifies this with the session's key.
	}
	r.reply.signer = packet.If(s.hasKey && r.chain.sealedBy == nil, signer)
	s.channels = append(s.channels, ch)
	ch.signer.Store(signer)
	r.conn.sessionlessSince.Store(nil)
	r.server.stopAwaitingLogin(r.conn)
	r.server.mu.Lock()
	defer r.server.mu.Unlock()
	r.server.sessions[s.id] = s
	return nil
}

func (c *conn) removeChannel(id packet.SessionID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.channels, id)
	for _, ch := range c.channels {
		if ch.signer.Load() != nil {
			return
		}
	}
	c.sessionlessSince.CompareAndSwap(nil, new(time.Now()))
}

// leave takes a channel from its session, which ends with its last.
func (ch *channel) leave() {
	s := ch.session
	ch.conn.removeChannel(s.id)
	s.mu.Lock()
	s.channels = slices.DeleteFunc(s.channels, func(other *channel) bool { return other == ch })
	last := len(s.channels) == 0
	s.mu.Unlock()
	if last {
		s.end(true)
	}
}

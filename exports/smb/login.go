package smb

import (
	"errors"
	"fmt"
	"slices"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/auth"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	maxSessionsPerConn = 256
	maxLoginsPerConn   = 16
)

const (
	flagBinding = 1
	// sessionFlagIsGuest is how the protocol tells a client that it is anonymous.
	sessionFlagIsGuest = 1
)

// login is one exchange of SESSION_SETUP.
type login struct {
	auth.Negotiation
	user identity
}

// newLogin returns an exchange that checks each password against the accounts as they are then.
func (s *Server) newLogin() *login {
	l := new(login)
	findHash := func(name string) []byte {
		found := s.cluster.State().Accounts.Logins[account.Key(name)]
		if found == nil {
			return nil
		}
		l.user = identity{found.Name, found.Serial}
		return found.Hash
	}
	l.Offered = []auth.Mechanism{&auth.NTLM{Server: s.name, Hash: findHash, Now: s.env.Now}}
	return l
}

func (r *request) sessionSetup() error {
	in := &r.in
	flags := in.U8()
	mode := in.U8()
	in.Skip(4) // Capabilities
	in.Skip(4) // Channel
	token := in.Short()
	previous := packet.SessionID(in.U64())
	if err := r.checkDecoded(); err != nil {
		return err
	}
	ch, err := r.channelFor(flags&flagBinding != 0)
	if err != nil {
		return err
	}
	if ch.login == nil {
		ch.login = r.server.newLogin()
	}
	fresh := ch.signer.Load() == nil
	l := ch.login
	ch.preauth.Add(in.Message)
	answer, result, err := r.stepLogin(l, token)
	if err == nil && result != nil {
		ch.login = nil
		err = r.logIn(ch, packet.If(result.User != "", l.user), result.Key, mode&signingRequired != 0)
	}
	switch {
	case err != nil && fresh:
		ch.leave()
		return err
	case err != nil:
		ch.session.end(false)
		return err
	case result == nil:
		r.setStatus(packet.MoreProcessingRequired)
		r.reply.beforeSend = ch.preauth.Add
	case previous != 0 && previous != ch.session.id && ch.session.hasKey:
		r.server.heads.endSession(r.ctx, &previousSession{ID: previous, User: l.user.serial})
	}
	r.header.Session = ch.session.id
	r.chain.lastSession = ch.session.id
	anonymous := result != nil && !ch.session.hasKey
	r.out.U16(9, packet.If[uint16](anonymous, sessionFlagIsGuest), packet.HeaderSize+8, uint16(len(answer)))
	r.out.Raw(answer)
	return nil
}

// stepLogin gives a token to the exchange. The throttle slows down an address whose logins have been refused.
func (r *request) stepLogin(l *login, token []byte) (answer []byte, result *auth.Result, err error) {
	try := func() (refused bool) {
		answer, result, err = l.Step(token)
		return errors.Is(err, auth.ErrRefused)
	}
	if err := r.server.throttle.Try(r.ctx, r.conn.peer.Addr(), try); err != nil {
		return nil, nil, err
	}
	if errors.Is(err, auth.ErrRefused) {
		user := fmt.Sprintf("%.64s", result.User)
		r.server.env.Log.Warn("refused an SMB login", "client", r.conn.peer, "user", user, "reason", err)
	}
	if errors.Is(err, auth.ErrMalformed) {
		return nil, nil, packet.InvalidParameter
	}
	if err != nil {
		return nil, nil, packet.LogonFailure
	}
	return answer, result, nil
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
	ch = &channel{session: s, conn: c, preauth: c.preauth}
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

// logIn finishes a first login, a later one or a binding.
func (r *request) logIn(ch *channel, user identity, key []byte, clientSigns bool) error {
	s := ch.session
	if ch.signer.Load() != nil {
		s.user.Store(&user)
		return nil
	}
	admitsAnonymous := func(share *vfs.Share) bool { return share.Guest && share.Admits(r.conn.peer.Addr()) }
	if key == nil && !slices.ContainsFunc(r.state.Shares.All(), admitsAnonymous) {
		r.server.env.Log.Info("refused an SMB guest, as no share is open to it", "client", r.conn.peer)
		return packet.LogonFailure
	}
	signer := new(secure.Signer)
	if key != nil {
		signer = r.conn.NewSigner(key, &ch.preauth)
		r.reply.signer = packet.If(r.chain.sealedBy == nil, signer)
	}
	firstLogin := s.user.Load() == nil
	if firstLogin {
		s.firstUser = user
		s.signer = signer
		s.hasKey = key != nil
		s.user.Store(&user)
		if s.hasKey {
			s.sealer = r.conn.NewSealer(key, &ch.preauth)
			s.mustSign = clientSigns || r.conn.securityMode&signingRequired != 0
		}
	} else if user != *s.user.Load() || key == nil {
		r.reply.signer = s.signer
		return packet.AccessDenied
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trees == nil || len(s.channels) >= maxChannels {
		return packet.InsufficientResources
	}
	s.channels = append(s.channels, ch)
	ch.signer.Store(signer)
	r.conn.sessionlessSince.Store(nil)
	r.server.stopAwaitingLogin(r.conn)
	r.server.mu.Lock()
	defer r.server.mu.Unlock()
	r.server.sessions[s.id] = s
	return nil
}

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
	flagBinding = 1
	// sessionFlagIsGuest is how the protocol tells a client that it is anonymous.
	sessionFlagIsGuest = 1
)

// login is one exchange of SESSION_SETUP.
type login struct {
	auth.Negotiation
	// findHash is that of the request which is in progress.
	findHash func(user string) []byte
}

func (s *Server) newLogin() *login {
	l := new(login)
	findHash := func(user string) []byte { return l.findHash(user) }
	l.Offered = []auth.Mechanism{&auth.NTLM{Server: s.name, Hash: findHash, Now: s.env.Now}}
	return l
}

// proof is who an exchange has shown its client to be. The anonymous user has no key.
type proof struct {
	user identity
	key  []byte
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
	if !ch.setup.TryLock() {
		return packet.RequestNotAccepted
	}
	defer ch.setup.Unlock()
	fresh := ch.signer.Load() == nil
	answer, proven, err := r.stepLogin(ch, token)
	if proven != nil {
		err = r.logIn(ch, proven, mode&signingRequired != 0)
	}
	switch {
	case err != nil && fresh:
		ch.leave()
		return err
	case err != nil:
		ch.session.end(false)
		return err
	case proven == nil:
		r.setStatus(packet.MoreProcessingRequired)
		r.reply.beforeSend = ch.hashMessage
	case previous != 0 && previous != ch.session.id && proven.key != nil:
		r.server.heads.endSession(r.ctx, &previousSession{ID: previous, User: proven.user.serial})
	}
	r.header.Session = ch.session.id
	r.chain.lastSession = ch.session.id
	anonymous := proven != nil && !ch.session.hasKey
	r.out.U16(9, packet.If[uint16](anonymous, sessionFlagIsGuest), packet.HeaderSize+8, uint16(len(answer)))
	r.out.Raw(answer)
	return nil
}

// stepLogin gives a token to the channel's exchange. The proof is nil until that has succeeded.
func (r *request) stepLogin(ch *channel, token []byte) (answer []byte, proven *proof, err error) {
	if ch.login == nil {
		ch.login = r.server.newLogin()
	}
	ch.hashMessage(r.in.Message)
	check := passwordCheck{request: r}
	answer, result, err := check.step(ch.login, token)
	if errors.Is(err, auth.ErrRefused) {
		user := fmt.Sprintf("%.64s", result.User)
		r.server.env.Log.Warn("refused an SMB login", "client", r.conn.peer, "user", user, "reason", err)
	}
	switch {
	case errors.Is(err, auth.ErrMalformed):
		return nil, nil, packet.InvalidParameter
	case err != nil:
		return nil, nil, packet.LogonFailure
	case result == nil:
		return answer, nil, nil
	}
	ch.login = nil
	return answer, &proof{check.user, result.Key}, nil
}

// passwordCheck is one step of an exchange. If the client names a user in it, it takes a turn at the throttle.
type passwordCheck struct {
	request *request
	turn    *account.Turn
	user    identity
}

func (p *passwordCheck) step(l *login, token []byte) (answer []byte, result *auth.Result, err error) {
	l.findHash = p.findHash
	defer func() {
		l.findHash = nil
		if p.turn != nil {
			p.turn.End(errors.Is(err, auth.ErrRefused))
		}
	}()
	return l.Step(token)
}

// findHash waits for the throttle, and then takes the user as it is at that moment.
func (p *passwordCheck) findHash(name string) []byte {
	r := p.request
	r.beginWait() // Windows puts all the users of a machine on one connection.
	turn, err := r.server.throttle.Await(r.ctx, r.conn.peer.Addr(), name)
	if err != nil {
		return nil
	}
	p.turn = turn
	found := r.server.cluster.State().Accounts.Logins[account.Key(name)]
	if found == nil {
		return nil
	}
	p.user = identity{found.Name, found.Serial}
	return found.Hash
}

// logIn finishes a first login, a later one or a binding.
//
// A session keeps the keys of its first login, so it can never act for another user. Otherwise someone
// who relays a victim's login into a session of his own could sign for the victim without the victim's key.
// It may go on as the anonymous user, and then as its own again.
func (r *request) logIn(ch *channel, proven *proof, clientSigns bool) error {
	s := ch.session
	again := ch.signer.Load() != nil
	switch {
	case s.user.Load() == nil:
		return r.beginSession(ch, proven, clientSigns)
	case again && (proven.user == s.firstUser || proven.key == nil):
		s.user.Store(&proven.user)
		return nil
	case proven.user == s.firstUser: // Only a session with a key can be bound.
		return r.activate(ch, r.conn.NewSigner(proven.key, ch.preauth.Load()))
	}
	r.server.env.Log.Warn("refused an SMB login to the session of another user", "client", r.conn.peer, "user", proven.user, "owner", s.firstUser)
	return packet.AccessDenied
}

func (r *request) beginSession(ch *channel, proven *proof, clientSigns bool) error {
	admitsAnonymous := func(share *vfs.Share) bool { return share.Guest && share.Admits(r.conn.peer.Addr()) }
	if proven.key == nil && !slices.ContainsFunc(r.state.Shares.All(), admitsAnonymous) {
		r.server.env.Log.Info("refused an SMB guest, as no share is open to it", "client", r.conn.peer)
		return packet.LogonFailure
	}
	s := ch.session
	s.firstUser = proven.user
	s.signer = new(secure.Signer)
	s.hasKey = proven.key != nil
	if s.hasKey {
		s.signer = r.conn.NewSigner(proven.key, ch.preauth.Load())
		s.sealer = r.conn.NewSealer(proven.key, ch.preauth.Load())
		s.mustSign = clientSigns || r.conn.securityMode&signingRequired != 0
	}
	s.user.Store(&proven.user)
	return r.activate(ch, s.signer)
}

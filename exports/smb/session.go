package smb

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
)

const (
	maxChannels = 32
	maxTrees    = 1024
)

// identity is a user who has logged in. The zero one is anonymous.
type identity struct {
	name   string
	serial account.Serial
}

// lookUp returns the user as it is now, or nil for the anonymous one, who always exists.
func (id identity) lookUp(state *coordination.State) (user *account.User, exists bool) {
	if login := state.Accounts.Logins[account.Key(id.name)]; login != nil && login.Serial == id.serial {
		return &login.User, true
	}
	return nil, id == identity{}
}

func (id identity) String() string { return cmp.Or(id.name, account.Guest) }

// session is a login, which one connection or several may carry.
type session struct {
	server    *Server
	id        packet.SessionID
	firstConn *conn

	// These are set by the first login, before any channel has a signer.
	firstUser identity
	signer    *secure.Signer
	sealer    *secure.Sealer
	hasKey    bool // false for an anonymous login
	mustSign  bool

	// user is firstUser, or the anonymous user if the client has logged in again as that.
	user    atomic.Pointer[identity]
	endOnce sync.Once
	// pipes and watches count those of its opens, to bound them.
	pipes, watches atomic.Int32

	// mu guards the fields below it, and the opens of each of its trees.
	mu        sync.Mutex
	channels  []*channel
	trees     map[packet.TreeID]*tree // nil once it has ended
	lastTree  packet.TreeID
	openCount int
}

// usersExist reports whether the session's user still exists. The only other that it can act as is the anonymous one.
func (s *session) usersExist(state *coordination.State) bool {
	_, exists := s.firstUser.lookUp(state)
	return exists
}

func (s *session) connected() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.channels, func(ch *channel) bool { return ch.conn.ctx.Err() == nil })
}

func (s *session) tree(id packet.TreeID) *tree {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trees[id]
}

// review ends the session if its user has been removed, and otherwise each tree that its share no longer allows.
func (s *session) review(state *coordination.State) {
	if !s.usersExist(state) {
		s.server.env.Log.Info("ended the SMB session of a user who has been removed", "user", s.firstUser, "client", s.firstConn.peer)
		s.server.workers.Run(func() {
			for _, ch := range s.end(false) {
				ch.conn.hangUp()
			}
		})
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.trees {
		if _, _, err := t.authorize(state, t.user, s.firstConn.peer.Addr()); err != nil {
			s.server.workers.Run(func() { t.end(false) })
		}
	}
}

// end closes the session's opens, or parks those that can be, and returns the channels that it had.
func (s *session) end(park bool) (channels []*channel) {
	s.endOnce.Do(func() {
		s.mu.Lock()
		trees := slices.Collect(maps.Values(s.trees))
		channels = s.channels
		s.channels = nil
		s.trees = nil
		s.mu.Unlock()
		for _, ch := range channels {
			ch.conn.removeChannel(s.id)
		}
		for _, t := range trees {
			t.end(park)
		}
		s.server.mu.Lock()
		defer s.server.mu.Unlock()
		delete(s.server.sessions, s.id)
	})
	return channels
}

func (r *request) logoff() error {
	r.session.end(true)
	return r.putEmptyReply()
}

// A session's ID is its head's node ID above a serial number, so that any other head can find it.
// For the first thousand nodes it fits 32 bits, as Samba's IDs do, which some of Samba's tools count on.
const sessionSerialBits = 22

// newSessionID returns zero if every one is taken.
func (s *Server) newSessionID() packet.SessionID {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range 1 << sessionSerialBits {
		s.lastSession = (s.lastSession + 1) % (1 << sessionSerialBits)
		next := packet.SessionID(s.self)<<sessionSerialBits | s.lastSession
		if s.sessions[next] == nil {
			return next
		}
	}
	return 0
}

// Session is a client's login.
type Session struct {
	Client    netip.Addr
	User      string
	Dialect   string
	Signed    bool
	Encrypted bool
	Shares    []string
	Opens     int
}

// Sessions describes the head's clients.
func (s *Server) Sessions() (all []Session) {
	shares := s.fs.Shares()
	for _, session := range s.allSessions() {
		session.mu.Lock()
		d := Session{
			Client:  session.firstConn.peer.Addr(),
			User:    session.firstUser.String(),
			Dialect: session.firstConn.Dialect.String(),
			Signed:  session.mustSign,
			Opens:   session.openCount,
		}
		for _, t := range session.trees {
			if share := shares.ByID(t.share); share != nil {
				d.Shares = append(d.Shares, share.Name)
				d.Encrypted = d.Encrypted || t.sealed.Load()
			}
		}
		session.mu.Unlock()
		all = append(all, d)
	}
	return all
}

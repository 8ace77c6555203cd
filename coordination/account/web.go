package account

import (
	"crypto/rand"
	"slices"
	"time"
)

// maxLoggedOut bounds a user's record. One more logout ends all the user's sessions.
const maxLoggedOut = 64

// WebSessions says which of an administrator's sessions on the web port still hold. A session is a signed
// cookie, so that a login stores nothing, and works while the cluster cannot be changed.
type WebSessions struct {
	// Stamp is part of each signature. It is random, so once it is replaced or dropped it never comes back.
	Stamp string `json:"stamp"`
	// LoggedOut are the sessions of this stamp that were ended before they expired.
	LoggedOut []WebSession `json:"logged_out,omitempty"`
}

// WebSession is one login.
type WebSession struct {
	ID      string `json:"id"`
	Expires int64  `json:"expires"` // in seconds since 1970
}

// StampWebSessions gives an administrator a stamp, unless it has one.
func (l *Login) StampWebSessions() {
	if l.Web == nil {
		l.EndWebSessions()
	}
}

// EndWebSessions ends all that the user has.
func (l *Login) EndWebSessions() {
	l.Web = nil
	if l.Admin {
		l.Web = &WebSessions{Stamp: rand.Text()}
	}
}

// LogOut ends one session.
func (l *Login) LogOut(s WebSession, now time.Time) {
	if l.Web != nil {
		// A node whose clock is behind would still take a session that has only just expired.
		longAgo := now.Add(-24 * time.Hour).Unix()
		l.Web.LoggedOut = slices.DeleteFunc(l.Web.LoggedOut, func(old WebSession) bool { return old == s || old.Expires < longAgo })
		l.Web.LoggedOut = append(l.Web.LoggedOut, s)
	}
	if l.Web == nil || len(l.Web.LoggedOut) > maxLoggedOut {
		l.EndWebSessions()
	}
}

// LoggedOut reports whether LogOut has ended a session of the current stamp.
func (l *Login) LoggedOut(s WebSession) bool {
	return l.Web != nil && slices.Contains(l.Web.LoggedOut, s)
}

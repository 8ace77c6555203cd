package dashboard

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
)

const (
	// Browsers send a cookie to every port of a host, so each cluster names its own.
	cookiePrefix = "nasd-"
	sessionLife  = 12 * time.Hour
)

// session is what a cookie says. Every node can verify it, also after a restart.
type session struct {
	account.WebSession
	user string
}

// sign returns a cookie's value. The signature covers all that ends a session for good when it changes.
func (g *gate) sign(state *coordination.State, login *account.Login, s account.WebSession) string {
	// Format 1 drops the stamp whenever it edits a user. If a login cannot store a new one,
	// its session lasts only until the cluster's state next changes in any way.
	stamp := fmt.Sprint("age ", state.Age)
	if login.Web != nil {
		stamp = login.Web.Stamp
	}
	key := g.cluster.Key("web sessions")
	payload := fmt.Sprintf("%s:%d:%s:", login.Name, s.Expires, s.ID)
	mac := hmac.New(sha256.New, key[:])
	// A recovery may go back to a state from before a logout.
	mac.Write(fmt.Appendf(nil, "%s%d:%x:%s:%d", payload, login.Serial, login.Hash, stamp, state.Map.Recoveries))
	return fmt.Sprintf("%s%x", payload, mac.Sum(nil))
}

// sessionOf returns the session of a request's cookie, if that holds.
func (g *gate) sessionOf(r *http.Request) (s session, holds bool) {
	cookie, err := r.Cookie(cookiePrefix + g.cluster.Charter.ID)
	if err != nil {
		return s, false
	}
	fields := strings.SplitN(cookie.Value, ":", 4)
	if len(fields) < 4 {
		return s, false
	}
	expires, _ := strconv.ParseInt(fields[1], 10, 64) // Zero has expired.
	s = session{account.WebSession{ID: fields[2], Expires: expires}, fields[0]}
	state := g.cluster.State()
	login := administrator(state, s.user)
	if login == nil || login.LoggedOut(s.WebSession) || g.env.Now().Unix() >= s.Expires {
		return s, false
	}
	return s, hmac.Equal([]byte(cookie.Value), []byte(g.sign(state, login, s.WebSession)))
}

func (g *gate) cookie(r *http.Request, value string, life time.Duration) *http.Cookie {
	return &http.Cookie{
		Name:     cookiePrefix + g.cluster.Charter.ID,
		Value:    value,
		Path:     "/",
		MaxAge:   int(life.Seconds()),
		HttpOnly: true,
		Secure:   r.TLS != nil,
		SameSite: http.SameSiteStrictMode,
	}
}

package dashboard

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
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
	maxLoginSize = 4096
)

// gate admits administrators. A session is only a signed cookie, so it holds
// through restarts, and ends when its user's password or rights change.
type gate struct {
	cluster  *coordination.Cluster
	env      *coordination.Env
	throttle account.Throttle
}

func (g *gate) administrator(name string) *account.Login {
	if login := g.cluster.State().Accounts.Logins[account.Key(name)]; login != nil && login.Admin {
		return login
	}
	return nil
}

// check returns the administrator that has a password, or nil.
func (g *gate) check(r *http.Request, name, password string) (found *account.Login) {
	_ = g.throttle.Try(r.Context(), clientOf(r), func() (failed bool) { // If the client goes, nobody is found.
		hash, err := account.HashPassword(password)
		if login := g.administrator(name); err == nil && login != nil && hmac.Equal(hash, login.Hash) {
			found = login
			return false
		}
		g.env.Log.Warn("refused a login to the web port", "client", clientOf(r), "user", fmt.Sprintf("%.64s", name))
		return true
	})
	return found
}

// session returns a cookie's value. Its signature covers the password's hash, so a new password voids it.
func (g *gate) session(login *account.Login, expires int64) string {
	key := g.cluster.Key("web sessions")
	payload := fmt.Sprintf("%s:%d:", login.Name, expires)
	mac := hmac.New(sha256.New, key[:])
	mac.Write(fmt.Appendf(nil, "%s%d:%x", payload, login.Serial, login.Hash))
	return payload + hex.EncodeToString(mac.Sum(nil))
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

func (g *gate) admits(r *http.Request) bool {
	if name, password, given := r.BasicAuth(); given {
		return g.check(r, name, password) != nil
	}
	cookie, err := r.Cookie(cookiePrefix + g.cluster.Charter.ID)
	if err != nil {
		return false
	}
	name, rest, _ := strings.Cut(cookie.Value, ":")
	end, _, _ := strings.Cut(rest, ":")
	expires, _ := strconv.ParseInt(end, 10, 64)
	login := g.administrator(name)
	return login != nil && g.env.Now().Unix() < expires && hmac.Equal([]byte(cookie.Value), []byte(g.session(login, expires)))
}

func (g *gate) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if g.admits(r) {
			setDeadline(w, time.Time{})
			next.ServeHTTP(w, r)
			return
		}
		if r.Header.Get("X-Requested-With") == "" { // The dashboard has a form of its own.
			w.Header().Set("WWW-Authenticate", `Basic realm="nasd", charset="UTF-8"`)
		}
		http.Error(w, "log in as an administrator; `nasd user set NAME --admin` makes one", http.StatusUnauthorized)
	})
}

func (g *gate) logIn(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginSize)
	login := g.check(r, strings.TrimSpace(r.PostFormValue("user")), r.PostFormValue("password"))
	if login == nil {
		http.Error(w, "The name or the password is wrong, or that user is no administrator.", http.StatusUnauthorized)
		return
	}
	expires := g.env.Now().Add(sessionLife).Unix()
	http.SetCookie(w, g.cookie(r, g.session(login, expires), sessionLife))
	w.WriteHeader(http.StatusNoContent)
}

func (g *gate) logOut(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, g.cookie(r, "", -time.Second))
	w.WriteHeader(http.StatusNoContent)
}

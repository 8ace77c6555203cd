package dashboard

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/mesh"
)

const (
	maxLoginSize = 4096
	// A login and a logout wait this long for the cluster to store their change.
	stampTimeout, logoutTimeout = 3 * time.Second, 10 * time.Second
)

// gate admits administrators.
type gate struct {
	cluster  *coordination.Cluster
	mesh     *mesh.Mesh
	env      *coordination.Env
	throttle *account.Throttle
}

func administrator(state *coordination.State, name string) *account.Login {
	if login := state.Accounts.Logins[account.Key(name)]; login != nil && login.Admin {
		return login
	}
	return nil
}

// current returns an administrator as it is in a later state, or nil if its password would no longer admit it.
func current(state *coordination.State, checked *account.Login) *account.Login {
	login := administrator(state, checked.Name)
	if login == nil || login.Serial != checked.Serial || !hmac.Equal(login.Hash, checked.Hash) {
		return nil
	}
	return login
}

// check returns the administrator that has a password, or nil.
func (g *gate) check(r *http.Request, name, password string) *account.Login {
	turn, err := g.throttle.Await(r.Context(), clientOf(r), name)
	if err != nil {
		return nil // The client has gone.
	}
	hash, err := account.HashPassword(password)
	login := administrator(g.cluster.State(), name)
	failed := err != nil || login == nil || !hmac.Equal(hash, login.Hash)
	turn.End(failed)
	if failed {
		g.env.Log.Warn("refused a login to the web port", "client", clientOf(r), "user", fmt.Sprintf("%.64s", name))
		return nil
	}
	return login
}

// editUser returns once the change holds on every node that is heard. A client cannot undo it by hanging up.
func (g *gate) editUser(r *http.Request, timeout time.Duration, name string, edit func(*account.Login)) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), timeout)
	defer cancel()
	if err := g.cluster.EditUser(ctx, name, edit); err != nil {
		return err
	}
	return g.mesh.Spread(ctx)
}

func (g *gate) logIn(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginSize)
	login := g.check(r, strings.TrimSpace(r.PostFormValue("user")), r.PostFormValue("password"))
	if login != nil && login.Web == nil {
		_ = g.editUser(r, stampTimeout, login.Name, (*account.Login).StampWebSessions) // sign can do without.
	}
	state := g.cluster.State()
	if login != nil {
		login = current(state, login)
	}
	if login == nil {
		http.Error(w, "The name or the password is wrong, or that user is no administrator.", http.StatusUnauthorized)
		return
	}
	s := account.WebSession{ID: rand.Text(), Expires: g.env.Now().Add(sessionLife).Unix()}
	http.SetCookie(w, g.cookie(r, g.sign(state, login, s), sessionLife))
	w.WriteHeader(http.StatusNoContent)
}

func (g *gate) logOut(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, g.cookie(r, "", -time.Second))
	var err error
	if s, holds := g.sessionOf(r); holds {
		err = g.editUser(r, logoutTimeout, s.user, func(l *account.Login) { l.LogOut(s.WebSession, g.env.Now()) })
	}
	if err != nil {
		g.env.Log.Warn("cannot store a logout from the web port", "client", clientOf(r), "error", err)
		const text = "This browser is logged out, but the cluster did not answer. A copy of its cookie may work until it expires or `nasd user passwd` ends it."
		http.Error(w, text, http.StatusServiceUnavailable)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

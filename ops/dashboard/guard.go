package dashboard

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"
)

var errLoginEnded = errors.New("the login has ended")

// admission reports whether the login of a request still holds.
type admission func() bool

// admit returns nil for a request that has no login.
func (g *gate) admit(r *http.Request) admission {
	if name, password, given := r.BasicAuth(); given {
		login := g.check(r, name, password)
		if login == nil {
			return nil
		}
		return func() bool { return current(g.cluster.State(), login) != nil }
	}
	holds := func() bool {
		_, holds := g.sessionOf(r)
		return holds
	}
	if !holds() {
		return nil
	}
	return holds
}

// guard serves administrators. A command whose login ends is refused unless all of it has arrived: it then
// runs to its end, as it may be what ends the login. A GET, such as a trace, is cut off.
func (g *gate) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		holds := g.admit(r)
		if holds == nil {
			if r.Header.Get("X-Requested-With") == "" { // The dashboard has a form of its own.
				w.Header().Set("WWW-Authenticate", `Basic realm="nasd", charset="UTF-8"`)
			}
			http.Error(w, "log in as an administrator; `nasd user set NAME --admin` makes one", http.StatusUnauthorized)
			return
		}
		setDeadline(w, time.Time{})
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		if r.Method == http.MethodGet {
			go g.cancelAtEnd(ctx, holds, cancel)
		}
		admitted := r.WithContext(ctx)
		admitted.Body = guardedBody{r.Body, holds}
		next.ServeHTTP(w, admitted)
	})
}

// cancelAtEnd runs until ctx ends.
func (g *gate) cancelAtEnd(ctx context.Context, holds admission, cancel context.CancelFunc) {
	defer cancel()
	for {
		changed := g.cluster.State().Superseded()
		if !holds() {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// guardedBody keeps a client from holding back a command until after its login has ended.
type guardedBody struct {
	io.ReadCloser
	holds admission
}

func (b guardedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if !b.holds() {
		return 0, errLoginEnded
	}
	return n, err
}

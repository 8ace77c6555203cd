// Package dashboard is a node's web port: the dashboard, the admin API, the metrics and the probes.
//
// Only the metrics and the probes go without a login, or without TLS on a connection that has left
// the machine. The pages hold no data, and put what they fetch into the document only as text.
//
// Locking: everything is safe for concurrent use.
package dashboard

import (
	"cmp"
	"embed"
	"io/fs"
	"net/http"
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/ops/admin"
)

//go:embed assets
var assets embed.FS

const (
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
	// anonymousTimeout is how long a request may take without a login.
	anonymousTimeout = 30 * time.Second
)

// Handler serves the whole port.
func Handler(service *admin.Service) http.Handler {
	files, _ := fs.Sub(assets, "assets") // The name is valid.
	env := service.Environment()
	g := &gate{cluster: service.Cluster, mesh: service.Mesh, env: env, throttle: cmp.Or(env.Throttle, new(account.Throttle))}
	private := http.NewServeMux()
	api := g.guard(service.Handler())
	private.Handle("GET /{$}", http.FileServerFS(files))
	private.Handle("GET /assets/{file}", http.FileServerFS(assets))
	private.HandleFunc("POST /login", g.logIn)
	private.HandleFunc("POST /logout", g.logOut)
	private.Handle("/v1/", api)
	private.Handle("/debug/", api)

	all := http.NewServeMux()
	service.ServeProbes(all)
	all.Handle("/", onlySecurely(http.NewCrossOriginProtection().Handler(private)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		setDeadline(w, time.Now().Add(anonymousTimeout))
		all.ServeHTTP(w, r)
	})
}

func setDeadline(w http.ResponseWriter, at time.Time) {
	c := http.NewResponseController(w)
	// These fail only if the client has gone.
	_ = c.SetReadDeadline(at)
	_ = c.SetWriteDeadline(at)
}

func clientOf(r *http.Request) netip.Addr {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // The server wrote it.
	return from.Addr().Unmap()
}

func onlySecurely(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.TLS != nil || clientOf(r).IsLoopback():
			next.ServeHTTP(w, r)
		case r.Method == http.MethodGet && r.URL.Path == "/":
			http.Redirect(w, r, "https://"+r.Host+"/", http.StatusTemporaryRedirect)
		default:
			http.Error(w, "use https:// on this port", http.StatusForbidden)
		}
	})
}

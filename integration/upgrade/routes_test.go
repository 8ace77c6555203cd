//go:build upgrade

package upgrade

import (
	"context"
	"fmt"
	"go/ast"
	"go/types"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

const administrator = "operator"

// routePattern matches a pattern of an http.ServeMux, with or without its method.
var routePattern = regexp.MustCompile(`^(?:[A-Z]+ )?(/[\w/{}.-]*?)(?:\{\$\})?$`)

// addRoutes takes all that looks like a path in the source, and asks a node how and where it serves it.
func (s surface) addRoutes(t *testing.T, code *source, n *fleet.Node) {
	t.Helper()
	paths := map[string]bool{}
	for e := range nodes[ast.Expr](code, "ops/") {
		if found := routePattern.FindStringSubmatch(code.text(e)); found != nil {
			paths[found[1]] = true
		}
	}
	for literal := range nodes[*ast.CompositeLit](code, "ops/") {
		if path, question, answer := code.endpoint(literal); path != "" {
			shape{surface: s, subject: "POST " + path + " takes"}.add("", question)
			shape{surface: s, subject: "POST " + path + " answers", isOutput: true}.add("", answer)
		}
	}

	n.AddUser(administrator, 2000)
	n.Run("user", "set", administrator, "--admin")
	for name, p := range map[string]port{"the admin socket": adminSocket(t, n), "the web port": webPort(t, n)} {
		for path := range paths {
			for _, method := range []string{http.MethodGet, http.MethodPost} {
				if p.serves(method, path) {
					s.add("%s serves %s %s", name, method, path)
				}
			}
		}
	}
}

// endpoint takes apart a literal like endpoint[Q, A]{"/v1/status", ...}. For any other, the path is empty.
func (code *source) endpoint(literal *ast.CompositeLit) (path string, question, answer types.Type) {
	named, is := types.Unalias(code.TypeOf(literal)).(*types.Named)
	if !is || named.TypeArgs().Len() != 2 {
		return "", nil, nil
	}
	for e := range within[ast.Expr](literal) {
		if strings.HasPrefix(code.text(e), "/") {
			return code.text(e), named.TypeArgs().At(0), named.TypeArgs().At(1)
		}
	}
	return "", nil, nil
}

// port is one of the places where a node serves HTTP.
type port struct {
	t                *testing.T
	network, address string
}

func webPort(t *testing.T, n *fleet.Node) port {
	return port{t, "tcp", netip.AddrPortFrom(n.Address, fleet.WebPort).String()}
}

// adminSocket goes through the open directory, because a socket's own path may be only 107 bytes long.
func adminSocket(t *testing.T, n *fleet.Node) port {
	t.Helper()
	dir, err := os.Open(filepath.Join(n.DataDir, "run"))
	rig.Check(t, err)
	t.Cleanup(func() { _ = dir.Close() })
	return port{t, "unix", fmt.Sprintf("/proc/self/fd/%d/admin.sock", dir.Fd())}
}

type response struct {
	status      int
	allow, body string
}

// call makes a request as the administrator. It has no body, so the admin API carries nothing out.
func (p port) call(method, path string) response {
	p.t.Helper()
	request, err := http.NewRequestWithContext(p.t.Context(), method, "http://nasd"+path, nil)
	rig.Check(p.t, err)
	request.SetBasicAuth(administrator, rig.Password)
	transport := http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, p.network, p.address)
		},
	}
	got, err := transport.RoundTrip(request)
	rig.Check(p.t, err)
	defer got.Body.Close()
	text, err := io.ReadAll(got.Body)
	rig.Check(p.t, err)
	return response{status: got.StatusCode, allow: got.Header.Get("Allow"), body: string(text)}
}

func (p port) serves(method, path string) bool {
	p.t.Helper()
	if strings.Contains(path, "{") {
		// The handler would not find a name that is made up, but the mux says which methods a path has.
		return strings.Contains(p.call(http.MethodOptions, path).allow, method)
	}
	if strings.HasSuffix(path, "/profile") {
		path += "?seconds=1"
	}
	status := p.call(method, path).status
	return status != http.StatusNotFound && status != http.StatusMethodNotAllowed
}

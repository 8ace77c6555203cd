package integration

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
)

// web calls a node's web port, and returns the status and the body.
func web(t *testing.T, n *rig.Node, method, route string, adjust ...func(*http.Request)) (int, string) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), method, fmt.Sprintf("http://%v:%d%s", n.Config.Listen, n.Ports().Web, route), strings.NewReader("{}")))(t)
	for _, change := range adjust {
		change(request)
	}
	response, err := (&http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}).RoundTrip(request)
	rig.Check(t, err)
	defer response.Body.Close()
	return response.StatusCode, response.Header.Get("Set-Cookie") + string(must(io.ReadAll(response.Body))(t))
}

func TestTheRulesAndTheManualNameTheMetricsThatThereAre(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3, func(c *node.Config) { c.CacheDir, c.DiskCache = t.TempDir(), 64*mib })
	n := cluster.Node(1)
	c, data := n.Mount("/data"), rig.Noise(1, 100_000)
	holds(t, c, newFile(t, c, "f", data), data)
	dirOn(t, cluster, c, "far", 1)
	rig.Run(t, nasdOn(t, n)("doctor"))
	_, text := web(t, n, "GET", "/metrics")
	says(t, text, `nasd_nfs_request_seconds_count{procedure="mkdir"} 1`, `nasd_share_bytes{share="data"} 100000`, `nasd_peer_up{node="3"} 1`)

	given, manual := map[string]bool{}, string(must(os.ReadFile("../docs/reference/metrics.md"))(t))
	for _, found := range regexp.MustCompile(`(?m)^# TYPE (\w+)`).FindAllStringSubmatch(text, -1) {
		name, ours := strings.CutPrefix(found[1], "nasd_")
		given[name] = true
		if !ours || !strings.Contains(manual, "`nasd_"+name+"`") && !strings.HasPrefix(name, "go_") && !strings.HasPrefix(name, "process_") {
			t.Errorf("the manual lacks %s", found[1])
		}
	}
	for _, file := range []string{"alerts.yml", "grafana.json"} {
		for _, used := range regexp.MustCompile(`nasd_(\w+?)(_bucket|_count)?\b`).FindAllSubmatch(must(os.ReadFile("../ops/deploy/"+file))(t), -1) {
			if !given[string(used[1])] {
				t.Errorf("%s uses %s, which no node gives", file, used[0])
			}
		}
	}
}

func TestANodeThatIsCutOffIsAliveButNotReady(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3)
	answers := func(n id.Node, route string, want int) func() bool {
		return func() bool {
			status, _ := web(t, cluster.Node(n), "GET", route)
			return status == want
		}
	}
	await(t, "it is ready", answers(3, "/readyz", http.StatusOK))
	cluster.Isolate(3, true)
	await(t, "it is not ready", answers(3, "/readyz", http.StatusServiceUnavailable))
	await(t, "it is alive", answers(3, "/healthz", http.StatusOK))
	await(t, "the others are ready", answers(1, "/readyz", http.StatusOK))
}

func TestOnlyAnAdministratorMayUseTheWebPort(t *testing.T) {
	n, _ := mounted(t)
	rig.Check(t, n.Admin.AddUser(t.Context(), account.User{Name: "alice", UID: 1001}, rig.Password))
	gets := func(want int, route string, adjust ...func(*http.Request)) string {
		t.Helper()
		status, body := web(t, n, "POST", route, adjust...)
		rig.Equal(t, "the status of "+route, status, want)
		return body
	}
	as := func(user, password string) func(*http.Request) {
		return func(r *http.Request) { r.SetBasicAuth(user, password) }
	}
	header := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	for _, route := range []string{"/v1/status", "/v1/token", "/v1/backup", "/debug/pprof/"} {
		gets(http.StatusUnauthorized, route)
	}
	gets(http.StatusUnauthorized, "/v1/status", as("nas", "wrong"))
	gets(http.StatusUnauthorized, "/v1/status", as("alice", rig.Password))
	says(t, gets(http.StatusOK, "/v1/status", as("NAS", n.Password), func(r *http.Request) { r.URL.Scheme = "https" }), `"health":"ok"`)

	rig.Run(t, nasdOn(t, n)("user set alice --admin"))
	session, _, _ := strings.Cut(gets(http.StatusNoContent, "/login", header("Content-Type", "application/x-www-form-urlencoded"), func(r *http.Request) {
		r.Body, r.ContentLength = io.NopCloser(strings.NewReader(url.Values{"user": {"alice"}, "password": {rig.Password}}.Encode())), -1
	}), ";")
	gets(http.StatusOK, "/v1/status", header("Cookie", session))
	gets(http.StatusForbidden, "/v1/status", header("Cookie", session), header("Sec-Fetch-Site", "same-site"))
	gets(http.StatusUnauthorized, "/v1/status", header("Cookie", strings.Replace(session, "alice", "nas", 1)))
	rig.Check(t, n.Admin.SetPassword(t.Context(), "alice", "another"))
	gets(http.StatusUnauthorized, "/v1/status", header("Cookie", session))
}

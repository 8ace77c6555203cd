package integration

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// webSession is the cookie of a login to the dashboard.
type webSession string

func addAdministrator(t *testing.T, n *rig.Node) {
	t.Helper()
	rig.Check(t, n.Admin.AddUser(t.Context(), account.User{Name: "alice", UID: 1001, Admin: true}, rig.Password))
}

func webLogIn(t *testing.T, n *rig.Node) webSession {
	t.Helper()
	status, answer := web(t, n, "POST", "/login", func(r *http.Request) {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.Body, r.ContentLength = io.NopCloser(strings.NewReader(url.Values{"user": {"alice"}, "password": {rig.Password}}.Encode())), -1
	})
	rig.Equal(t, "the status of the login", status, http.StatusNoContent)
	cookie, _, _ := strings.Cut(answer, ";")
	s := webSession(cookie)
	rig.Equal(t, "a new session's holding", s.holds(t, n), true)
	return s
}

func (s webSession) attach(r *http.Request) { r.Header.Set("Cookie", string(s)) }

func (s webSession) holds(t *testing.T, n *rig.Node) bool {
	t.Helper()
	status, _ := web(t, n, "POST", "/v1/users/list", s.attach)
	return status != http.StatusUnauthorized
}

func (s webSession) logOut(t *testing.T, n *rig.Node) {
	t.Helper()
	status, _ := web(t, n, "POST", "/logout", s.attach)
	rig.Equal(t, "the status of the logout", status, http.StatusNoContent)
}

func TestALogoutEndsOneSessionOnEveryNodeForGood(t *testing.T) {
	cluster := threeNodes(t)
	addAdministrator(t, cluster.Node(1))
	ended, kept := webLogIn(t, cluster.Node(1)), webLogIn(t, cluster.Node(1))
	ended.logOut(t, cluster.Node(2))
	check := func() {
		for _, node := range cluster.Live() {
			rig.Equal(t, "the ended session's holding", ended.holds(t, cluster.Node(node)), false)
			rig.Equal(t, "the other's holding", kept.holds(t, cluster.Node(node)), true)
		}
	}
	check()
	rig.Check(t, cluster.Halt(3))
	cluster.Revive(3)
	check()

	cluster.Isolate(3, true)
	webLogIn(t, cluster.Node(3)) // An operator needs the dashboard most when the cluster is broken.
}

func TestNothingRevivesAWebSession(t *testing.T) {
	n, _ := mounted(t)
	addAdministrator(t, n)
	ctx, nasd, file := t.Context(), nasdOn(t, n), filepath.Join(t.TempDir(), "backup.json")
	restore := func() { rig.Run(t, nasd("restore --yes", file)) }
	for how, endAndUndo := range map[string]func(webSession){
		"the old password": func(webSession) {
			rig.Check(t, errors.Join(n.Admin.SetPassword(ctx, "alice", "other"), n.Admin.SetPassword(ctx, "alice", rig.Password)))
		},
		"the same password": func(webSession) { rig.Check(t, n.Admin.SetPassword(ctx, "alice", rig.Password)) },
		"the old rights": func(webSession) {
			rig.Check(t, errors.Join(n.Admin.SetAdmin(ctx, "alice", false), n.Admin.SetAdmin(ctx, "alice", true)))
		},
		"a namesake": func(webSession) {
			rig.Check(t, n.Admin.RemoveUser(ctx, "alice"))
			addAdministrator(t, n)
		},
		"a restored user": func(webSession) {
			rig.Check(t, n.Admin.RemoveUser(ctx, "alice"))
			restore()
		},
		"a restored password": func(webSession) {
			rig.Check(t, n.Admin.SetPassword(ctx, "alice", "other"))
			restore()
		},
		"a restore after a logout": func(s webSession) {
			s.logOut(t, n)
			restore()
		},
	} {
		s := webLogIn(t, n)
		rig.Run(t, nasd("backup --yes", file))
		endAndUndo(s)
		rig.Equal(t, "the session's holding after "+how, s.holds(t, n), false)
	}

	s := webLogIn(t, n)
	rig.Run(t, nasd("backup --yes", file))
	s.logOut(t, n)
	rig.Check(t, errors.Join(n.Halt(), os.Remove(n.Config.DataDir+"/cluster.json"), os.RemoveAll(n.Config.DataDir+"/etcd")))
	rig.Run(t, nasd("restore --keys --yes", file))
	rig.Run(t, nasd("recover --yes"))
	rig.Equal(t, "the session's holding after a recovery", s.holds(t, n.Restart(n.Disk)), false)
}

func TestAnEditByFormat1RevivesNoWebSession(t *testing.T) {
	t.Parallel()
	useEtcd, edit := editableEtcd(t)
	n := rig.Start(t, useEtcd, atFormat1)
	addAdministrator(t, n)
	for range 2 {
		s := webLogIn(t, n)
		s.logOut(t, n)
		stored := must(json.Marshal(n.Accounts().Logins["alice"].Web))(t)
		edit("users/alice", `,"web":`+string(stored), "")
		await(t, "the node sees the edit", func() bool { return n.Accounts().Logins["alice"].Web == nil })
		rig.Equal(t, "the session's holding", s.holds(t, n), false)
	}
}

func TestARequestDoesNotOutliveItsLogin(t *testing.T) {
	n, _ := mounted(t)
	addAdministrator(t, n)
	s := webLogIn(t, n)
	// The server asks for the body once it has admitted the request, and only then is the session ended.
	status, _ := web(t, n, "POST", "/v1/users/add", s.attach, func(r *http.Request) {
		body, held := io.Pipe()
		r.Header.Set("Expect", "100-continue")
		r.Body, r.ContentLength = body, -1
		*r = *r.WithContext(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{Got100Continue: func() {
			s.logOut(t, n)
			_, _ = io.WriteString(held, `{"user": {"name": "late", "uid": 7, "admin": true}, "password": "x"}`)
			_ = held.Close()
		}}))
	})
	rig.Equal(t, "the status", status, http.StatusUnprocessableEntity)
	rig.Equal(t, "the late user", n.Accounts().Logins["late"], nil)

	watcher := webLogIn(t, n)
	var profiling sync.WaitGroup
	profiling.Go(func() { status, _ = web(t, n, "GET", "/debug/pprof/heap?seconds=30", watcher.attach) })
	await(t, "the profile has begun", func() bool {
		_, stacks := web(t, n, "GET", "/debug/pprof/goroutine?debug=1", watcher.attach)
		return strings.Contains(stacks, "serveDeltaProfile")
	})
	watcher.logOut(t, n)
	profiling.Wait()
	rig.Equal(t, "the status of the profile", status, http.StatusInternalServerError)

	own := webLogIn(t, n)
	status, _ = web(t, n, "POST", "/v1/users/passwd", own.attach, func(r *http.Request) {
		r.Body, r.ContentLength = io.NopCloser(strings.NewReader(`{"user": {"name": "alice"}, "password": "new"}`)), -1
	})
	rig.Equal(t, "the status of a command that ends its own login", status, http.StatusOK)
}

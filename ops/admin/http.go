package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
)

const (
	maxRequestSize = coordination.MaxBackup
	requestTimeout = 15 * time.Second
	forever        = 100 * 365 * 24 * time.Hour
)

// endpoint is one call: a POST of Q, answered with A. The server and the client
// share the declaration, so they cannot disagree.
type endpoint[Q, A any] struct {
	path string
	// timeout is zero for a call whose length depends on the size of the cluster.
	timeout time.Duration
}

type none struct{}

type shareRequest struct {
	Name      string      `json:"name"`
	Change    ShareChange `json:"change"`
	WithFiles bool        `json:"with_files"`
}

type nodeRequest struct {
	Node   string `json:"node"`
	Cancel bool   `json:"cancel"`
	Force  bool   `json:"force"`
}

type subtreeRequest struct {
	Path   []byte  `json:"path"` // which need not be UTF-8
	Rank   id.Rank `json:"rank"`
	Pinned bool    `json:"pinned"`
}

var (
	listSubtrees  = endpoint[none, []Subtree]{"/v1/subtrees/list", requestTimeout}
	moveSubtree   = endpoint[subtreeRequest, none]{"/v1/subtrees/move", 0}
	pinSubtree    = endpoint[subtreeRequest, id.Rank]{"/v1/subtrees/pin", requestTimeout}
	getHistory    = endpoint[none, []coordination.Move]{"/v1/balancer/history", requestTimeout}
	tune          = endpoint[tuning.Changes, []tuning.Setting]{"/v1/tune", requestTimeout}
	getStatus     = endpoint[none, Status]{"/v1/status", requestTimeout}
	listShares    = endpoint[none, []*share.Share]{"/v1/shares/list", requestTimeout}
	getUsage      = endpoint[none, []ShareUsage]{"/v1/shares/usage", requestTimeout}
	addShare      = endpoint[shareRequest, share.Share]{"/v1/shares/add", requestTimeout}
	setShare      = endpoint[shareRequest, share.Share]{"/v1/shares/set", requestTimeout}
	removeShare   = endpoint[shareRequest, none]{"/v1/shares/remove", requestTimeout}
	makeToken     = endpoint[time.Duration, string]{"/v1/token", requestTimeout}
	drainNode     = endpoint[nodeRequest, id.Node]{"/v1/nodes/drain", requestTimeout}
	removeNode    = endpoint[nodeRequest, id.Node]{"/v1/nodes/remove", 0}
	addAddress    = endpoint[netip.Prefix, AddressStatus]{"/v1/addresses/add", requestTimeout}
	removeAddress = endpoint[netip.Addr, none]{"/v1/addresses/remove", requestTimeout}
	check         = endpoint[none, Checked]{"/v1/check", 0}
	scrub         = endpoint[none, []Scrubbed]{"/v1/scrub", 0}
)

// Handler serves the admin API, and Go's profiles.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	getStatus.serve(mux, func(ctx context.Context, _ none) (Status, error) { return s.Status(ctx), nil })
	listShares.serve(mux, func(context.Context, none) ([]*share.Share, error) {
		return append([]*share.Share{}, s.Cluster.Shares().All()...), nil
	})
	addShare.serve(mux, func(ctx context.Context, q shareRequest) (share.Share, error) {
		return s.AddShare(ctx, q.Name, q.Change)
	})
	setShare.serve(mux, func(ctx context.Context, q shareRequest) (share.Share, error) {
		return s.SetShare(ctx, q.Name, q.Change)
	})
	removeShare.serve(mux, func(ctx context.Context, q shareRequest) (none, error) {
		return none{}, s.RemoveShare(ctx, q.Name, q.WithFiles)
	})
	makeToken.serve(mux, func(_ context.Context, life time.Duration) (string, error) { return s.Token(life), nil })
	drainNode.serve(mux, func(ctx context.Context, q nodeRequest) (id.Node, error) { return s.DrainNode(ctx, q.Node, q.Cancel) })
	removeNode.serve(mux, func(ctx context.Context, q nodeRequest) (id.Node, error) { return s.RemoveNode(ctx, q.Node, q.Force) })
	addAddress.serve(mux, s.AddAddress)
	removeAddress.serve(mux, func(ctx context.Context, addr netip.Addr) (none, error) { return none{}, s.RemoveAddress(ctx, addr) })
	check.serve(mux, func(ctx context.Context, _ none) (Checked, error) { return s.Check(ctx) })
	scrub.serve(mux, func(ctx context.Context, _ none) ([]Scrubbed, error) { return s.Scrub(ctx), nil })
	listSubtrees.serve(mux, func(ctx context.Context, _ none) ([]Subtree, error) { return s.Subtrees(ctx) })
	moveSubtree.serve(mux, func(ctx context.Context, q subtreeRequest) (none, error) {
		return none{}, s.MoveSubtree(ctx, string(q.Path), q.Rank)
	})
	pinSubtree.serve(mux, func(ctx context.Context, q subtreeRequest) (id.Rank, error) {
		return s.PinSubtree(ctx, string(q.Path), q.Pinned)
	})
	getHistory.serve(mux, func(ctx context.Context, _ none) ([]coordination.Move, error) { return s.Cluster.History(ctx) })
	tune.serve(mux, s.Tune)
	s.serveAccounts(mux)
	s.serveLocks(mux)
	s.serveTrash(mux)
	addToView.serve(mux, s.addToView)
	getUsage.serve(mux, func(ctx context.Context, _ none) ([]ShareUsage, error) { return s.Usage(ctx) })
	getOverview.serve(mux, func(ctx context.Context, _ none) (Overview, error) { return s.overview(ctx), nil })
	getDetails.serve(mux, func(ctx context.Context, _ none) (Details, error) { return s.details(ctx), nil })
	inspect.serve(mux, func(ctx context.Context, _ none) ([]Outlook, error) { return s.inspect(ctx), nil })
	restartNode.serve(mux, func(ctx context.Context, q nodeRequest) (id.Node, error) { return s.restartNode(ctx, q.Node) })
	backUp.serve(mux, func(context.Context, none) (coordination.Backup, error) {
		return s.Cluster.State().Backup(time.Now()), nil
	})
	restoreConfig.serve(mux, s.restoreConfig)
	s.ServeProbes(mux)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	return mux
}

func (e endpoint[Q, A]) serve(mux *http.ServeMux, do func(context.Context, Q) (A, error)) {
	mux.HandleFunc("POST "+e.path, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), cmp.Or(e.timeout, forever))
		defer cancel()
		var question Q
		var answer A
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestSize))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(&question)
		if err == nil {
			answer, err = do(ctx, question)
		}
		switch {
		case errors.Is(err, ErrHasFiles):
			http.Error(w, err.Error(), http.StatusPreconditionRequired)
		case err != nil && (ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded)):
			http.Error(w, "the cluster did not answer in time, and may yet carry this out; see `nasd status`", http.StatusGatewayTimeout)
		case err != nil:
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		default:
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(answer) // Only a client that has gone can make it fail.
		}
	})
}

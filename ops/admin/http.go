package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/nasd-project/nasd/coordination/share"
)

const (
	maxRequestSize = 1 << 20
	requestTimeout = 15 * time.Second
)

// endpoint is one call: a POST of Q, answered with A. The server and the client
// share the declaration, so they cannot disagree.
type endpoint[Q, A any] string

type none struct{}

type shareRequest struct {
	Name      string      `json:"name"`
	Change    ShareChange `json:"change"`
	WithFiles bool        `json:"with_files"`
}

const (
	getStatus   endpoint[none, Status]              = "/v1/status"
	listShares  endpoint[none, []*share.Share]      = "/v1/shares/list"
	addShare    endpoint[shareRequest, share.Share] = "/v1/shares/add"
	setShare    endpoint[shareRequest, share.Share] = "/v1/shares/set"
	removeShare endpoint[shareRequest, none]        = "/v1/shares/remove"
)

// Handler serves the admin API, and Go's profiles.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	getStatus.serve(mux, func(context.Context, none) (Status, error) { return s.Report(), nil })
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
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	return mux
}

func (e endpoint[Q, A]) serve(mux *http.ServeMux, do func(context.Context, Q) (A, error)) {
	mux.HandleFunc("POST "+string(e), func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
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
		case err != nil && ctx.Err() != nil:
			http.Error(w, "the cluster did not answer in time, and may yet carry this out; see `nasd status`", http.StatusGatewayTimeout)
		case err != nil:
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		default:
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(answer) // Only a client that has gone can make it fail.
		}
	})
}

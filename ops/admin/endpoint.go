package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"time"

	"github.com/nasd-project/nasd/coordination"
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

// none is the question or the answer of a call that needs none.
type none struct{}

// operation carries out a call. The three functions below fit a simpler method to it.
type operation[Q, A any] func(context.Context, Q) (A, error)

func noQuestion[A any](do func(context.Context) (A, error)) operation[none, A] {
	return func(ctx context.Context, _ none) (A, error) { return do(ctx) }
}

func noError[A any](do func(context.Context) A) operation[none, A] {
	return func(ctx context.Context, _ none) (A, error) { return do(ctx), nil }
}

func noAnswer[Q any](do func(context.Context, Q) error) operation[Q, none] {
	return func(ctx context.Context, question Q) (none, error) { return none{}, do(ctx, question) }
}

func (e endpoint[Q, A]) route(do operation[Q, A], summary string) route {
	described := Route{
		Method:   http.MethodPost,
		Path:     e.path,
		Summary:  summary,
		Question: bodyType[Q](),
		Answer:   bodyType[A](),
	}
	return route{described, e.handler(do)}
}

func bodyType[T any]() reflect.Type {
	if t := reflect.TypeFor[T](); t != reflect.TypeFor[none]() {
		return t
	}
	return nil
}

func (e endpoint[Q, A]) handler(do operation[Q, A]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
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
	}
}

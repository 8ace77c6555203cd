package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
)

const maxErrorSize = 1 << 20

var (
	errNoAnswer = errors.New("nasd is running but does not answer; see its log")
	errStopped  = errors.New("nasd stopped before it answered")
)

// Client reaches the node that runs on a data directory.
type Client struct{ http http.Client }

// NewClient returns a client, which connects for each call.
func NewClient(dataDir string) *Client {
	return &Client{http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, dataDir) },
	}}}
}

func (e endpoint[Q, A]) call(ctx context.Context, c *Client, question Q) (answer A, err error) {
	body, err := json.Marshal(question)
	if err != nil {
		return answer, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, cmp.Or(2*e.timeout, forever), errNoAnswer)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://nasd"+e.path, bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	response, err := c.http.Do(request)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
		return answer, errStopped
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return answer, wrapped.Err // The URL would mean nothing to the operator.
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		err = json.NewDecoder(response.Body).Decode(&answer)
		return answer, err
	case http.StatusPreconditionRequired:
		return answer, ErrHasFiles
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorSize))
	return answer, errors.New(strings.TrimSpace(string(text)))
}

// do is call for an endpoint that has no answer.
func (e endpoint[Q, A]) do(ctx context.Context, c *Client, question Q) error {
	_, err := e.call(ctx, c, question)
	return err
}

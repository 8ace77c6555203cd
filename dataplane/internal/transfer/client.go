package transfer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// Client is a Server on another node.
type Client struct {
	node      id.Node
	key       Key
	now       func() time.Time
	transport *http.Transport
	// skew is how far the server's clock is ahead. Capabilities are dated by that clock, so that a wrong one stops no I/O.
	skew atomic.Int64
}

// NewClient returns a client whose connections come from dial, and whose capabilities are dated by now.
func NewClient(node id.Node, key Key, now func() time.Time, dial func(context.Context) (net.Conn, error)) *Client {
	transport := &http.Transport{
		DialContext:         func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		MaxIdleConnsPerHost: 64,
		MaxConnsPerHost:     512,
		IdleConnTimeout:     time.Minute,
		WriteBufferSize:     16 << 10,
		ReadBufferSize:      16 << 10,
		DisableCompression:  true,
	}
	return &Client{node: node, key: key, now: now, transport: transport}
}

// borrowedBody is a request's body that reads the caller's buffer in place. HTTP may go on
// reading a body after the call has returned and the buffer has been reused, so Close cuts it off.
type borrowedBody struct {
	mu   sync.Mutex // guards rest
	rest []byte
}

func (b *borrowedBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.rest) == 0 {
		return 0, io.EOF
	}
	n := copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}

func (b *borrowedBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.rest = nil
	return nil
}

// call makes a request, and reads a partial-content answer into p.
func (c *Client) call(ctx context.Context, method, path string, header http.Header, body, p []byte) (int, error) {
	for retried := false; ; retried = true {
		response, err := c.send(ctx, method, path, header, body)
		if err != nil {
			return 0, fmt.Errorf("node %d: %w: %w", c.node, object.ErrUnavailable, err)
		}
		n, err := c.receive(response, p)
		theirs, dateErr := http.ParseTime(response.Header.Get("Date"))
		if response.StatusCode != http.StatusUnauthorized || retried || dateErr != nil {
			return n, err
		}
		c.skew.Store(int64(theirs.Sub(c.now())))
	}
}

func (c *Client) send(ctx context.Context, method, path string, header http.Header, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://nasd"+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header = header.Clone()
	serverTime := c.now().Add(time.Duration(c.skew.Load()))
	request.Header.Set("Authorization", c.key.grant(method, path, serverTime))
	if purpose := schedule.Of(ctx); purpose != schedule.Normal {
		request.Header.Set(purposeHeader, purpose.String())
	}
	request.ContentLength = int64(len(body))
	switch {
	case len(body) > object.PieceSize:
		request.Body = &borrowedBody{rest: body}
		defer request.Body.Close()
	case len(body) > 0:
		// HTTP sends this type of body in one write with its header.
		request.Body = io.NopCloser(bytes.NewReader(bytes.Clone(body)))
	}
	return c.transport.RoundTrip(request)
}

func (c *Client) receive(response *http.Response, p []byte) (int, error) {
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusNoContent, http.StatusRequestedRangeNotSatisfiable:
		return 0, nil
	case http.StatusPartialContent:
		n, err := io.ReadFull(response.Body, p[:min(max(response.ContentLength, 0), int64(len(p)))])
		if err != nil {
			return 0, fmt.Errorf("node %d: %w: %w", c.node, object.ErrUnavailable, err)
		}
		return n, nil
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, 1024))
	return 0, &remoteError{c.node, errorOf(response.StatusCode), strings.TrimSpace(string(text))}
}

// remoteError is an error from another node, in its own words.
type remoteError struct {
	node id.Node
	kind error
	text string
}

func (e *remoteError) Error() string { return fmt.Sprintf("node %d: %s", e.node, e.text) }
func (e *remoteError) Unwrap() error { return e.kind }

// Put implements Server.
func (c *Client) Put(ctx context.Context, o object.Sealed, primary bool) error {
	header := http.Header{sizeHeader: {strconv.Itoa(o.Size)}}
	if primary {
		header.Set(primaryHeader, "1")
	}
	_, err := c.call(ctx, http.MethodPut, objectPath(o.ID), header, o.Bytes, nil)
	return err
}

// Read implements Server.
func (c *Client) Read(ctx context.Context, name id.Object, offset int, p []byte) (int, error) {
	header := http.Header{"Range": {fmt.Sprintf(rangeFormat, offset, min(offset+len(p), object.MaxSize)-1)}}
	return c.call(ctx, http.MethodGet, objectPath(name), header, nil, p)
}

// Delete implements Server.
func (c *Client) Delete(ctx context.Context, objects []id.Object) error {
	body := wire.Append(nil, (*id.Objects)(&objects))
	_, err := c.call(ctx, http.MethodDelete, batchPath(body), http.Header{}, body, nil)
	return err
}

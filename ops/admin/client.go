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
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
)

const maxErrorSize = 1 << 20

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
	ctx, cancel := context.WithTimeoutCause(ctx, cmp.Or(2*e.timeout, forever), errors.New("nasd is running but does not answer; see its log"))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://nasd"+e.path, bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	response, err := c.http.Do(request)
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

// Status describes the cluster.
func (c *Client) Status(ctx context.Context) (Status, error) { return getStatus.call(ctx, c, none{}) }

// Shares lists the shares in order of name.
func (c *Client) Shares(ctx context.Context) ([]*share.Share, error) {
	return listShares.call(ctx, c, none{})
}

// Usage calls Service.Usage.
func (c *Client) Usage(ctx context.Context) ([]ShareUsage, error) {
	return getUsage.call(ctx, c, none{})
}

// AddShare calls Service.AddShare.
func (c *Client) AddShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	return addShare.call(ctx, c, shareRequest{Name: name, Change: change})
}

// SetShare calls Service.SetShare.
func (c *Client) SetShare(ctx context.Context, name string, change ShareChange) (share.Share, error) {
	return setShare.call(ctx, c, shareRequest{Name: name, Change: change})
}

// RemoveShare calls Service.RemoveShare.
func (c *Client) RemoveShare(ctx context.Context, name string, withFiles bool) error {
	return removeShare.do(ctx, c, shareRequest{Name: name, WithFiles: withFiles})
}

// Token calls Service.Token.
func (c *Client) Token(ctx context.Context, life time.Duration) (string, error) {
	return makeToken.call(ctx, c, life)
}

// DrainNode calls Service.DrainNode.
func (c *Client) DrainNode(ctx context.Context, node string, cancel bool) (id.Node, error) {
	return drainNode.call(ctx, c, nodeRequest{Node: node, Cancel: cancel})
}

// RemoveNode calls Service.RemoveNode.
func (c *Client) RemoveNode(ctx context.Context, node string, force bool) (id.Node, error) {
	return removeNode.call(ctx, c, nodeRequest{Node: node, Force: force})
}

// AddAddress calls Service.AddAddress.
func (c *Client) AddAddress(ctx context.Context, address netip.Prefix) (AddressStatus, error) {
	return addAddress.call(ctx, c, address)
}

// RemoveAddress calls Service.RemoveAddress.
func (c *Client) RemoveAddress(ctx context.Context, address netip.Addr) error {
	return removeAddress.do(ctx, c, address)
}

// Check calls Service.Check.
func (c *Client) Check(ctx context.Context) (Checked, error) { return check.call(ctx, c, none{}) }

// Scrub calls Service.Scrub.
func (c *Client) Scrub(ctx context.Context) ([]Scrubbed, error) { return scrub.call(ctx, c, none{}) }

// Subtrees calls Service.Subtrees.
func (c *Client) Subtrees(ctx context.Context) ([]Subtree, error) {
	return listSubtrees.call(ctx, c, none{})
}

// MoveSubtree calls Service.MoveSubtree.
func (c *Client) MoveSubtree(ctx context.Context, path string, to id.Rank) error {
	return moveSubtree.do(ctx, c, subtreeRequest{Path: []byte(path), Rank: to})
}

// PinSubtree calls Service.PinSubtree.
func (c *Client) PinSubtree(ctx context.Context, path string, pinned bool) (id.Rank, error) {
	return pinSubtree.call(ctx, c, subtreeRequest{Path: []byte(path), Pinned: pinned})
}

// History returns the latest moves of subtrees, oldest first.
func (c *Client) History(ctx context.Context) ([]coordination.Move, error) {
	return getHistory.call(ctx, c, none{})
}

// Tune calls Service.Tune.
func (c *Client) Tune(ctx context.Context, changes tuning.Changes) ([]tuning.Setting, error) {
	return tune.call(ctx, c, changes)
}

package transfer

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
)

// shelf is a server for one caller.
type shelf map[id.Object][]byte

func (s shelf) Put(_ context.Context, o object.Sealed, _ bool) error {
	s[o.ID] = bytes.Clone(o.Data())
	return nil
}

func (s shelf) Read(_ context.Context, name id.Object, offset int, p []byte) (int, error) {
	if s[name] == nil {
		return 0, object.ErrNotFound
	}
	return copy(p, s[name][min(offset, len(s[name])):]), nil
}

func (s shelf) Delete(_ context.Context, names []id.Object) error {
	for _, name := range names {
		delete(s, name)
	}
	return nil
}

var (
	key  = Key{1}
	name = id.Object{Inode: 7}
)

func TestAClientMeasuresSkewByTheClockThatItIsGiven(t *testing.T) {
	web := httptest.NewServer(Handler(shelf{}, key, time.Now))
	defer web.Close()
	slow := func() time.Time { return time.Now().Add(-3 * time.Hour) }
	c := NewClient(1, key, slow, func(context.Context) (net.Conn, error) { return net.Dial("tcp", web.Listener.Addr().String()) })
	if err := c.Delete(t.Context(), []id.Object{name}); err != nil {
		t.Fatal(err)
	}
	if skew := time.Duration(c.skew.Load()); skew.Round(time.Hour) != 3*time.Hour {
		t.Errorf("the server seems to be %v ahead", skew)
	}
}

func TestObjectsTravelEvenIfTheClocksDisagree(t *testing.T) {
	web := httptest.NewServer(Handler(shelf{}, key, func() time.Time { return time.Now().Add(3 * time.Hour) }))
	defer web.Close()
	c := NewClient(1, key, time.Now, func(context.Context) (net.Conn, error) { return net.Dial("tcp", web.Listener.Addr().String()) })
	sealed, _ := object.Seal(name, [][]byte{make([]byte, 100_000), []byte("the end")})
	if err := c.Put(t.Context(), sealed, false); err != nil {
		t.Fatal(err)
	}
	p := make([]byte, 50)
	for offset, want := range map[int]string{100_000: "the end", 100_004: "end", 100_007: ""} {
		if n, err := c.Read(t.Context(), name, offset, p); err != nil || string(p[:n]) != want {
			t.Errorf("at %d: got %q, %v", offset, p[:n], err)
		}
	}
	sealed.Data()[5] ^= 1
	if err := c.Put(t.Context(), sealed, false); !errors.Is(err, object.ErrCorrupt) {
		t.Errorf("an object that was damaged on its way: %v", err)
	}
	deleted := c.Delete(t.Context(), []id.Object{name})
	if _, err := c.Read(t.Context(), name, 0, p); deleted != nil || !errors.Is(err, object.ErrNotFound) {
		t.Errorf("after a deletion: %v, %v", deleted, err)
	}
}

func serve(s shelf, method, path, capability string, header http.Header, body []byte) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(method, "/", bytes.NewReader(body)), httptest.NewRecorder()
	request.URL.Path, request.Header = path, header
	header.Set("Authorization", capability)
	Handler(s, key, time.Now).ServeHTTP(response, request)
	return response
}

func TestARequestWithoutAValidCapabilityIsRefused(t *testing.T) {
	path, now := objectPath(name), time.Now()
	get := func(capability string) int {
		return serve(shelf{name: []byte("secret")}, http.MethodGet, path, capability, http.Header{"Range": {"bytes=0-9"}}, nil).Code
	}
	if got := get(key.grant(http.MethodGet, path, now)); got != http.StatusPartialContent {
		t.Fatalf("a good capability gets %d", got)
	}
	for what, capability := range map[string]string{
		"none":              "",
		"another cluster's": (&Key{2}).grant(http.MethodGet, path, now),
		"another object's":  key.grant(http.MethodGet, objectPath(id.Object{Inode: 8}), now),
		"for writing":       key.grant(http.MethodPut, path, now),
		"expired":           key.grant(http.MethodGet, path, now.Add(-2*capabilityLife)),
		"long-lived":        key.grant(http.MethodGet, path, now.Add(time.Hour)),
	} {
		if got := get(capability); got != http.StatusUnauthorized {
			t.Errorf("%s gets %d", what, got)
		}
	}
	s, empty := shelf{name: []byte("kept")}, batchPath(nil)
	serve(s, http.MethodDelete, empty, key.grant(http.MethodDelete, empty, now), http.Header{}, wire.Append(nil, &id.Objects{name}))
	if s[name] == nil {
		t.Error("a capability for one list deleted another")
	}
}

func FuzzHandler(f *testing.F) {
	sealed, _ := object.Seal(name, [][]byte{[]byte("data")})
	f.Add(uint8(0), objectPath(name), "4", sealed.Bytes)
	f.Add(uint8(1), objectPath(name), "bytes=1-2", []byte{})
	f.Add(uint8(2), "", "", wire.Append(nil, &id.Objects{name}))
	f.Fuzz(func(t *testing.T, kind uint8, path, value string, body []byte) {
		method := []string{http.MethodPut, http.MethodGet, http.MethodDelete}[kind%3]
		if path == "" {
			path = batchPath(body)
		}
		s := shelf{name: []byte("data")}
		serve(s, method, path, key.grant(method, path, time.Now()), http.Header{"Range": {value}, sizeHeader: {value}}, body)
		if code := serve(s, method, path, value, http.Header{}, body).Code; code != http.StatusUnauthorized {
			t.Fatalf("%q passed for a capability", value)
		}
	})
}

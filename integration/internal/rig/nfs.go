package rig

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

// Dial connects for the length of the test. A zero from lets the system choose.
func Dial(t testing.TB, network string, from, to netip.AddrPort) *nfs3.Conn {
	t.Helper()
	conn, err := nfs3.Dial(network, from, to)
	Check(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// Mount mounts a path as root.
func Mount(t testing.TB, network string, server netip.AddrPort, path string) nfs3.Client {
	t.Helper()
	client, err := Dial(t, network, netip.AddrPort{}, server).Mount(path)
	Check(t, err)
	return client
}

// OK ends the test unless a call succeeded.
func OK(t testing.TB, r nfs3.Result) nfs3.Result {
	t.Helper()
	Check(t, r.Err)
	return r
}

// Refused fails the test unless a call got the given status.
func Refused(t testing.TB, want nfs3.Status, r nfs3.Result) {
	t.Helper()
	if !errors.Is(r.Err, want) {
		t.Errorf("got %v, want %v", r.Err, want)
	}
}

package rig

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
)

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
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

// Equal fails the test unless two values are the same.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

// Noise returns bytes that depend only on the seed.
func Noise(seed uint64, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte(binary.LittleEndian.AppendUint64(make([]byte, 24), seed))).Read(data)
	return data
}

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

// Parallel calls do for each number below count, on several goroutines, and ends the test on an error.
func Parallel(t testing.TB, workers, count int, do func(i int) error) {
	t.Helper()
	var next atomic.Int64
	group, ctx := errgroup.WithContext(t.Context())
	for range workers {
		group.Go(func() (err error) {
			for i := int(next.Add(1)) - 1; i < count && err == nil && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				err = do(i)
			}
			return err
		})
	}
	Check(t, group.Wait())
}

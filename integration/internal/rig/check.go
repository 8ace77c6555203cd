package rig

import (
	"encoding/binary"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"
)

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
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
	var key [32]byte
	binary.LittleEndian.PutUint64(key[24:], seed)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

// Parallel calls do for each number below count, on several goroutines, and ends the test on an error.
func Parallel(t testing.TB, workers, count int, do func(i int) error) {
	t.Helper()
	var next atomic.Int64
	group, ctx := errgroup.WithContext(t.Context())
	for range workers {
		group.Go(func() error {
			for ctx.Err() == nil {
				i := int(next.Add(1)) - 1
				if i >= count {
					break
				}
				if err := do(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	Check(t, group.Wait())
}

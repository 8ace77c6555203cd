package socket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func pair(t *testing.T) (near, far *Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	take := func(conn net.Conn, err error) *Conn {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return New(conn.(*net.TCPConn))
	}
	return take(net.Dial("tcp", listener.Addr().String())), take(listener.Accept())
}

func TestAWriteThatTimesOutResumesWhereItStopped(t *testing.T) {
	near, far := pair(t)
	sent, random := make([]byte, 32<<20), rand.NewChaCha8([32]byte{})
	_, _ = random.Read(sent)
	var parts net.Buffers
	for rest := sent; len(rest) > 0; {
		size := min(len(rest), int(random.Uint64()%3*(random.Uint64()%50_000)))
		parts, rest = append(parts, rest[:size]), rest[size:]
	}
	_ = near.SetWriteDeadline(time.Now().Add(50 * time.Millisecond))
	first, err := near.WriteBuffers(&parts)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("with no reader, wrote %d bytes: %v", first, err)
	}
	_ = near.SetWriteDeadline(time.Time{})
	go func() {
		if second, err := near.WriteBuffers(&parts); err != nil || first+second != len(sent) {
			t.Errorf("wrote %d and %d bytes of %d: %v", first, second, len(sent), err)
		}
		_ = near.Close()
	}()
	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d bytes, which differ: %v", len(got), err)
	}
}

func TestFailuresAreThoseOfPackageNet(t *testing.T) {
	near, far := pair(t)
	_, _ = near.SetLinger(0), near.Close()
	if _, err := near.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read after Close: %v", err)
	}
	if _, err := far.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("a read after a reset: %v", err)
	}
	if _, err := far.Write([]byte{1}); !errors.Is(err, syscall.EPIPE) {
		t.Errorf("a write after a reset: %v", err)
	}
}

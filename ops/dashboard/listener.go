package dashboard

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/net/netutil"

	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/internal/chore"
)

// StandardPort is that of the dashboard and the metrics.
const StandardPort = 7480

const (
	maxConns = 256
	// helloWait is how long a new connection has to send its first byte.
	helloWait = 10 * time.Second
	// tlsHandshake is the first byte of a TLS connection, and of no HTTP method.
	tlsHandshake = 0x16
)

// Listener takes both TLS and plain connections on one port.
type Listener struct {
	net.Listener
	tls      *tls.Config
	accepted chan net.Conn
	life     context.Context
	end      context.CancelFunc
}

// Config says where the port is, and which certificate it shows.
type Config struct {
	Address netip.AddrPort
	// CertFile and KeyFile, if set, hold the certificate.
	CertFile string
	KeyFile  string
	// Otherwise one is made for the Advertised address, and kept in Dir unless that is nil.
	Advertised netip.Addr
	Dir        *datadir.Dir
	// Now is the wall clock. Nil means the machine's.
	Now func() time.Time
}

// Listen is Bind with the machine's clock.
//
// Deprecated: Use Bind.
func Listen(at netip.AddrPort, advertised netip.Addr, dir *datadir.Dir, certFile, keyFile string) (*Listener, error) {
	return Bind(Config{Address: at, CertFile: certFile, KeyFile: keyFile, Advertised: advertised, Dir: dir})
}

// Bind opens the port.
func Bind(c Config) (*Listener, error) {
	if c.Now == nil {
		c.Now = time.Now
	}
	certificate, err := c.certificate()
	if err != nil {
		return nil, err
	}
	network := "tcp"
	if c.Address.Addr().Is4() {
		network = "tcp4"
	}
	socket, err := net.Listen(network, c.Address.String())
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("port %d on %v is in use; choose another with --web-port", c.Address.Port(), c.Address.Addr())
	case err != nil:
		return nil, fmt.Errorf("%w; choose another address or port with --listen or --web-port", err)
	}
	l := &Listener{
		Listener: netutil.LimitListener(socket, maxConns),
		tls:      &tls.Config{Certificates: []tls.Certificate{certificate}},
		accepted: make(chan net.Conn),
	}
	l.life, l.end = context.WithCancel(context.Background())
	go l.acceptAll()
	return l, nil
}

// acceptAll runs until Close.
func (l *Listener) acceptAll() {
	for l.life.Err() == nil {
		conn, err := l.Listener.Accept()
		if err != nil {
			_ = chore.Sleep(l.life, 100*time.Millisecond) // It is closed, or out of descriptors.
			continue
		}
		go l.detectTLS(conn)
	}
}

// peeked is a connection whose first byte has been looked at.
type peeked struct {
	net.Conn
	in *bufio.Reader
}

func (p peeked) Read(b []byte) (int, error) { return p.in.Read(b) }

// detectTLS waits for a connection's first byte, and then hands it to Accept.
func (l *Listener) detectTLS(socket net.Conn) {
	stopWatching := context.AfterFunc(l.life, func() { _ = socket.Close() })
	defer stopWatching()
	in := bufio.NewReader(socket)
	_ = socket.SetReadDeadline(time.Now().Add(helloWait)) // If it is closed, the read says so.
	first, err := in.Peek(1)
	if err != nil {
		_ = socket.Close()
		return
	}
	var conn net.Conn = peeked{socket, in}
	if first[0] == tlsHandshake {
		conn = tls.Server(conn, l.tls)
	}
	select {
	case l.accepted <- conn:
	case <-l.life.Done():
		_ = socket.Close()
	}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.accepted:
		return conn, nil
	case <-l.life.Done():
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.end()
	_ = l.Listener.Close() // It may be closed already.
	return nil
}

// Port returns the port that is bound.
func (l *Listener) Port() uint16 { return l.Addr().(*net.TCPAddr).AddrPort().Port() }

// Fingerprint returns the SHA-256 of the certificate, which a browser can show.
func (l *Listener) Fingerprint() string {
	return fmt.Sprintf("%x", sha256.Sum256(l.tls.Certificates[0].Certificate[0]))
}

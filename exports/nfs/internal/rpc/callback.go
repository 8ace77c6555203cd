package rpc

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

const (
	callTimeout = 2 * time.Second
	callTries   = 3
)

// ErrNoAnswer means that a call was refused, or not answered.
var ErrNoAnswer = errors.New("the client's RPC service does not answer")

// Callback is a call from this server to one of its clients.
type Callback struct {
	From                        netip.Addr
	To                          netip.AddrPort
	Program, Version, Procedure uint32
	Args                        []byte
	// OneWay calls are sent once, and have no results.
	OneWay bool
}

// Send makes the call over UDP, and returns its results.
func (c Callback) Send(ctx context.Context) (*xdr.Reader, error) {
	conn, err := c.dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	xid := rand.Uint32()
	w := Procedure{c.Program, c.Version, c.Procedure}.header(nil, xid, Identity{})
	message := slices.Concat(w.Bytes, c.Args)
	reply := make([]byte, 2048)
	for range callTries {
		_, err := conn.Write(message)
		if err != nil || c.OneWay {
			return nil, err
		}
		_ = conn.SetReadDeadline(time.Now().Add(callTimeout)) // If it is closed, the read says so.
		n, err := conn.Read(reply)
		if err != nil {
			continue
		}
		if r, err := results(reply[:n], xid); err == nil {
			return r, nil
		}
	}
	return nil, ErrNoAnswer
}

func (c Callback) dial() (conn *net.UDPConn, err error) {
	for _, port := range localPorts() {
		from := netip.AddrPortFrom(c.From, port)
		conn, err = net.DialUDP("udp", net.UDPAddrFromAddrPort(from), net.UDPAddrFromAddrPort(c.To))
		if err == nil {
			break
		}
	}
	return conn, err
}

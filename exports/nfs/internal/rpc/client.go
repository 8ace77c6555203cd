package rpc

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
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
	var w xdr.Writer
	xid := rand.Uint32()
	// The credential is root's, from a machine with no name.
	for _, word := range []uint32{xid, msgCall, protocolVersion, c.Program, c.Version, c.Procedure, uint32(AuthSys), 20, 0, 0, 0, 0, 0, 0, 0} {
		w.Uint32(word)
	}
	reply := make([]byte, 2048)
	for range callTries {
		if _, err := conn.Write(append(w.Bytes, c.Args...)); err != nil || c.OneWay {
			return nil, err
		}
		_ = conn.SetReadDeadline(time.Now().Add(callTimeout)) // If it is closed, the read says so.
		n, err := conn.Read(reply)
		if r := (&xdr.Reader{Rest: reply[:n]}); err == nil && r.Uint32() == xid && r.Uint32() == msgReply && r.Uint32() == msgAccepted {
			r.Uint32()
			if r.Opaque(maxAuthSize); r.Uint32() == uint32(success) && !r.Bad {
				return r, nil
			}
		}
	}
	return nil, ErrNoAnswer
}

// dial takes a reserved port if it may, as some clients trust no other.
func (c Callback) dial() (conn *net.UDPConn, err error) {
	const firstReserved, reserved = 665, 1024 - 665
	for _, port := range []int{firstReserved + rand.IntN(reserved), firstReserved + rand.IntN(reserved), 0} {
		if conn, err = net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.From, uint16(port))), net.UDPAddrFromAddrPort(c.To)); err == nil {
			break
		}
	}
	return conn, err
}

package mesh

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Pulses and joins are too simple to need gRPC, and must not queue behind it.
// Each of their messages is a frame: a 32-bit length, and that many bytes.
const (
	frameHeaderSize = 4
	maxFrame        = 64 << 20
)

func writeFrame(w io.Writer, m wire.Message) error {
	frame := wire.Append(make([]byte, frameHeaderSize, 64), m)
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-frameHeaderSize))
	_, err := w.Write(frame)
	return err
}

func readFrame(r io.Reader, limit uint32, m wire.Message) error {
	var header [frameHeaderSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > limit {
		return fmt.Errorf("a message of %d bytes; the limit is %d", size, limit)
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return err
	}
	return wire.DecodeReceived(body, m)
}

func exchange(conn net.Conn, timeout time.Duration, question, answer wire.Message) error {
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	if err := writeFrame(conn, question); err != nil {
		return err
	}
	return readFrame(conn, maxFrame, answer)
}

package smb3

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"time"
)

// Frame returns the replies of the next frame that is not a break, or nil if none comes.
// Break returns those that it has passed over.
func (c *Conn) Frame() (replies []Reply) {
	for replies == nil {
		frame := c.readFrame()
		if frame == nil {
			return nil
		}
		for len(frame) > 0 {
			m := frame[:cmp.Or(int(frame.U32(20)), len(frame))]
			frame = frame[len(m):]
			r := Reply{Status: Status(m.U32(8)), Whole: m, Body: m[64:]}
			switch {
			case r.ID() == math.MaxUint64:
				c.breaks = append(c.breaks, r.Body)
				continue
			case c.Key != nil && !bytes.Equal(m[48:64], c.signature(m)):
				r.Status = Unsigned
			}
			replies = append(replies, r)
		}
	}
	return replies
}

func (c *Conn) readFrame() Body {
	if err := c.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return nil
	}
	var size uint32
	if err := binary.Read(c, binary.BigEndian, &size); err != nil {
		return nil
	}
	frame := make(Body, size)
	if _, err := io.ReadFull(c, frame); err != nil {
		return nil
	}
	return frame
}

// ID returns the message ID of the request that a reply answers.
func (r Reply) ID() uint64 { return r.Whole.U64(24) }

// Credits returns how many a reply grants.
func (r Reply) Credits() uint16 { return r.Whole.U16(14) }

// Chain marks each request after the first as related to the one before it.
func Chain(requests ...Request) []Request {
	for i := 1; i < len(requests); i++ {
		requests[i].Flags |= Related
	}
	return requests
}

// Cancel sends a CANCEL for a request.
func (c *Conn) Cancel(id uint64) {
	next := c.Next
	c.Next = id
	c.Send(Request{Command: 12, Body: Body{4, 0, 0, 0}})
	c.Next = next
}

// PendingBreaks returns the breaks that the server sent before it answered an ECHO, and forgets them.
func (c *Conn) PendingBreaks() []Body {
	c.Call(Request{Command: 13, Body: Body{4, 0, 0, 0}})
	breaks := c.breaks
	c.breaks = nil
	return breaks
}

package smb3

import "bytes"

// The capability of several channels, and the flag of a SESSION_SETUP that adds one.
const (
	multiChannel = 8
	binding      = 1
)

// NegotiateChannels asks for 3.0.2 with several channels.
func (c *Conn) NegotiateChannels() Reply {
	c.dialect = 0x302
	return c.Call(Request{Command: 0, Body: Body{}.Put(uint16(36), uint16(1), uint32(1), uint32(multiChannel), c.GUID, uint64(0), c.dialect)})
}

// BeginLogin sends the first token of a login to the session that c has, if any.
// It returns the reply, and the request that would finish the login.
func (c *Conn) BeginLogin(l Login) (Reply, Request) {
	first, last, _ := c.beginLogin(l, 0)
	return first, last
}

func (c *Conn) beginLogin(l Login, flags byte) (first Reply, last Request, sessionKey []byte) {
	setUp := func(token Body) Request {
		r := l.sessionSetup(token)
		r.Body[2] = flags
		return r
	}
	negotiate := Body("NTLMSSP\x00").Put(uint32(1), ntlmFlags, [16]byte{})
	first = c.Call(setUp(negotiate))
	if first.Status != MoreProcessing {
		return first, last, nil
	}
	c.Session = first.Whole.U64(40)
	token, sessionKey := l.authenticate(negotiate, first.Whole[first.Body.U16(4):])
	return first, setUp(token), sessionKey
}

// LoginAgain logs in to the session that c has. It keeps its key, as the server does.
func (c *Conn) LoginAgain(l Login) Reply {
	first, last := c.BeginLogin(l)
	if first.Status != MoreProcessing {
		return first
	}
	return c.Call(last)
}

// Bind makes c another channel of a session, and returns the status of the last reply.
func (c *Conn) Bind(to *Conn, l Login) Status {
	c.Session, c.Tree, c.Key = to.Session, to.Tree, to.Key
	first, last, sessionKey := c.beginLogin(l, binding)
	if first.Status != MoreProcessing {
		return first.Status
	}
	r := c.Call(last)
	if r.Status == Unsigned && r.Whole.U32(8) == 0 { // Success is signed with the new channel's key.
		c.Key = signingKey(c.dialect, sessionKey)
		if bytes.Equal(r.Whole[48:64], c.signature(r.Whole)) {
			return 0
		}
	}
	return r.Status
}

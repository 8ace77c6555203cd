package smb

import (
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
)

// fromApple reports whether the client is macOS. It asks its query once, on any one channel
// of a session, so the answer is also kept with the connection that began the session.
func (r *request) fromApple() bool { return r.conn.apple.Load() || r.session.firstConn.apple.Load() }

// servesTimeMachine reports whether any share is for Time Machine. macOS keeps the capabilities of
// the first share that it asks for its whole session, and a flush is a full one on every share.
func (r *request) servesTimeMachine() bool {
	return slices.ContainsFunc(r.state.Shares.All(), func(s *vfs.Share) bool { return s.TimeMachine })
}

// answerApple answers the server query of macOS. Time Machine needs to hear that a flush is a full one.
func (c *createCall) answerApple(contexts *contextList) {
	const (
		query                         = 1       // the command
		serverCaps, volumeCaps, model = 1, 2, 4 // what it may ask for
		unixBased                     = 4       // among the server's capabilities
		fullSync                      = 4       // among the volume's
	)
	in := packet.Reader{Message: c.contexts["AAPL"]}
	command := in.U32()
	in.Skip(4) // Reserved
	asked := in.U64() & (serverCaps | volumeCaps | model)
	if in.Bad || command != query {
		return
	}
	c.conn.apple.Store(true)
	c.session.firstConn.apple.Store(true)
	contexts.add("AAPL", func(w *packet.Writer) {
		w.U64(query, asked)
		if asked&serverCaps != 0 {
			w.U64(unixBased)
		}
		if asked&volumeCaps != 0 {
			w.U64(packet.If[uint64](c.servesTimeMachine(), fullSync))
		}
		if asked&model != 0 {
			name := packet.Wide("nasd")
			w.U32(0, uint32(len(name)))
			w.Raw(name)
		}
	})
}

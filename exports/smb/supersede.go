package smb

import (
	"context"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

const supersedeTimeout = 20 * time.Second

// supersede tells a head that a client which had a session there has logged in again (MS-SMB2, section 3.3.5.5.3).
var supersede = mesh.NewMethod[previousSession, mesh.None]("smb/supersede")

type previousSession struct {
	ID   packet.SessionID
	User account.Serial
}

func (p *previousSession) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &p.ID)
	wire.Uint(c, 2, &p.User)
}

// heads is the cluster's SMB servers, this one included. It is the server's only use of the mesh.
type heads struct{ mesh *mesh.Mesh }

// endSession asks the head that has a session to end it. A failure does no harm:
// the session's opens are then taken from that head when another client wants them.
func (h heads) endSession(ctx context.Context, previous *previousSession) {
	head := id.Node(previous.ID >> sessionSerialBits)
	if h.mesh.Map().Node(head) == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, supersedeTimeout)
	defer cancel()
	_, _ = supersede.Call(ctx, h.mesh, head, previous)
}

// endPrevious serves supersede. Only the user who began a session may end it.
func (s *Server) endPrevious(_ context.Context, p *previousSession) (*mesh.None, error) {
	s.mu.Lock()
	old := s.sessions[p.ID]
	s.mu.Unlock()
	if old != nil && old.hasKey && old.firstUser.serial == p.User {
		old.end(true)
	}
	return &mesh.None{}, nil
}

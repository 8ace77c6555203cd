package metadata

import (
	"context"
	"errors"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// A guest is a head that is no member of the cluster. Rank 0 lends it a node ID, which passes to
// another guest once it has left, just as a member's does to its next incarnation.

// ErrDisplaced means that a guest was silent for so long that another has its ID.
var ErrDisplaced = errors.New("the cluster has given up on this client; connect again")

// Enlist lends an ID to the guest with a ticket, and fills in Heads with that. It fails with ErrCrowded if all are in use.
type Enlist struct {
	Ticket string
}

func (*Enlist) Target() id.Inode       { return 0 }
func (o *Enlist) Fields(c *wire.Codec) { wire.Bytes(c, 1, &o.Ticket) }

// Leave ends the calling guest's incarnation, and frees its ID.
type Leave struct{}

func (*Leave) Target() id.Inode   { return 0 }
func (*Leave) Fields(*wire.Codec) {}

// Leave is a guest's last call.
func (c *Client) Leave(ctx context.Context) error {
	_, err := c.Do(ctx, Request{Op: &Leave{}})
	return err
}

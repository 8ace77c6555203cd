package smb

import (
	"context"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/pipe"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

func (c *createCall) openPipe() error {
	o := c.newOpen()
	o.Access = acl.All
	o.Action = opened
	o.pipe = pipe.Open(strings.Join(c.path.Names, `\`))
	if o.pipe == nil {
		return packet.NameNotFound
	}
	if c.session.pipes.Add(1) > maxPipes {
		c.session.pipes.Add(-1)
		return packet.InsufficientResources
	}
	context.AfterFunc(o.life, func() { o.tree.session.pipes.Add(-1) })
	if err := c.register(o); err != nil {
		return err
	}
	c.respond(o, &vfs.Attr{}, o.Access)
	return nil
}

// maxPipes bounds a session's pipes, each of which may buffer a call.
const maxPipes = 64

// writePipe shows a user the shares that it could connect to. An anonymous user is shown no names of accounts.
func (r *request) writePipe(o *open, data []byte) error {
	user, _ := o.user.lookUp(r.state)
	host := pipe.Host{Name: r.server.name, User: o.user.String(), Accounts: packet.If(user != nil, &r.state.Accounts)}
	for _, share := range r.state.Shares.All() {
		if read, _ := share.Grants(&r.state.Accounts, user); read && share.Admits(r.conn.peer.Addr()) {
			host.Shares = append(host.Shares, share.Name)
		}
	}
	o.stateful.Lock()
	defer o.stateful.Unlock()
	return o.pipe.Write(&host, data)
}

func (r *request) readPipe(o *open, limit int) ([]byte, error) {
	o.stateful.Lock()
	defer o.stateful.Unlock()
	data, more, err := o.pipe.Read(limit)
	r.setStatus(packet.If(more, packet.BufferOverflow))
	return data, err
}

func (r *request) transceive(call *ioctl) (err error) {
	if call.open.pipe == nil {
		return packet.InvalidDeviceRequest
	}
	if err := r.writePipe(call.open, call.in.Message); err != nil {
		return err
	}
	call.out.Bytes, err = r.readPipe(call.open, call.limit)
	return err
}

package transfer

import (
	"context"
	"encoding/binary"
	"io"
	"net/http"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
)

// MaxBatch is how many small objects one request reads.
const MaxBatch = 64

// ReadSmall returns the first object.MaxSmall bytes of each object, or nil for one that cannot be read.
func ReadSmall(ctx context.Context, s Server, objects []id.Object) []*buffer.Buffer {
	all := make([]*buffer.Buffer, len(objects))
	if c, remote := s.(*Client); remote && len(objects) > 0 {
		c.readSmall(ctx, objects, all)
		return all
	}
	whole := buffer.Get(object.MaxSmall)
	defer whole.Release()
	for i, name := range objects {
		if n, err := s.Read(ctx, name, 0, whole.Bytes); err == nil && n > 0 {
			all[i] = buffer.Get(n)
			copy(all[i].Bytes, whole.Bytes)
		}
	}
	return all
}

// readSmall stops at any failure. Whoever wants an object then reads it alone, and hears why.
func (c *Client) readSmall(ctx context.Context, objects []id.Object, into []*buffer.Buffer) {
	body := wire.Append(nil, (*id.Objects)(&objects))
	response, err := c.send(ctx, http.MethodPost, batchPath(body), http.Header{}, body)
	if err != nil {
		return
	}
	defer response.Body.Close()
	for i := 0; i < len(into) && response.StatusCode == http.StatusOK; i++ {
		var size uint32
		err := binary.Read(response.Body, binary.BigEndian, &size)
		if err != nil || size > object.MaxSmall {
			return
		}
		if size == 0 {
			continue
		}
		buf := buffer.Get(int(size))
		if _, err := io.ReadFull(response.Body, buf.Bytes); err != nil {
			buf.Release()
			return
		}
		into[i] = buf
	}
	_, _ = response.Body.Read(make([]byte, 1)) // HTTP reuses the connection only if the body was read to its end.
}

func (h handler) readSmall(w http.ResponseWriter, r *http.Request) {
	objects, ok := readList(w, r, MaxBatch)
	if !ok {
		return
	}
	h.withBuffer(r, h.reads, 4+object.MaxSmall, func(buf *buffer.Buffer) {
		for _, name := range objects {
			n, err := h.Read(r.Context(), name, 0, buf.Bytes[4:])
			if err != nil {
				n = 0
			}
			binary.BigEndian.PutUint32(buf.Bytes, uint32(n))
			_, _ = w.Write(buf.Bytes[:4+n]) // The client does without the rest.
		}
	})
}

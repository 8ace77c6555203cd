package rpc

import (
	"bytes"
	"testing"
)

func FuzzReply(f *testing.F) {
	const xid, accepted = "\x00\x00\x00\x07", "\x00\x00\x00\x01" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x00\x00\x00\x00"
	f.Add([]byte("\x80\x00\x00\x1c" + xid + accepted + "body"))
	f.Add([]byte("\x00\x00\x00\x04" + xid + "\x80\x00\x00\x14" + accepted))
	f.Add([]byte("\x80\x00\x00\x14" + xid + "\x00\x00\x00\x01\x00\x00\x00\x01\x00\x00\x00\x01\x00\x00\x00\x05"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		reply, err := readReply(bytes.NewReader(stream), make([]byte, 256))
		if err != nil {
			return
		}
		r, err := results(reply, 7)
		if err == nil && (!bytes.HasPrefix(reply, []byte(xid+accepted[:8])) || len(r.Rest) > len(reply)-len(xid+accepted)) {
			t.Errorf("%q was taken for an answer", reply)
		}
	})
}

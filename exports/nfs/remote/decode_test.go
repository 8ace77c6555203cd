package remote

import (
	"testing"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

func FuzzListingsEndOrMoveOn(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00verifier\x00\x00\x00\x01file id.\x00\x00\x00\x04namecookie..\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x04hand\x00\x00\x00\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, reply []byte) {
		var p page
		r := &xdr.Reader{Rest: reply}
		p.decode(r)
		if !r.Bad && (!p.last && p.cookie == 0 || len(p.entries) > len(reply)/28) {
			t.Errorf("accepted %+v", p)
		}
	})
}

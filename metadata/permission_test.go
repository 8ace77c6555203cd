package metadata

import "testing"

func TestWritingBackTheACLThatAModeShowsChangesNobodysRights(t *testing.T) {
	for mode := range Mode(0o1000) {
		plain := Attr{Type: Directory, Mode: mode, UID: 1, GID: 1}
		listed := plain
		listed.ACL = plain.Descriptor().ACL
		for _, c := range []Cred{{UID: 1, GID: 1}, {UID: 1, GID: 2}, {UID: 2, GID: 1}, {UID: 2, GID: 2}} {
			if got, want := listed.Rights(&c), plain.Rights(&c); got != want {
				t.Fatalf("mode %o gives %+v %x, and its ACL %x", mode, c, want, got)
			}
		}
		listed.SetACL(listed.ACL, nil)
		if listed.Mode != mode|0o100 {
			t.Fatalf("mode %o became %o", mode, listed.Mode)
		}
	}
}

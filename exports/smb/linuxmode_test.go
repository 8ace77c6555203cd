package smb

import (
	"slices"
	"testing"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The entries that Linux is shown grant nothing, and are dropped when it hands them back.
func FuzzModeHints(f *testing.F) {
	chmod := acl.New(acl.Present, acl.Entry{Deny: true, SID: acl.NFSMode(0o600)}, acl.Entry{Mask: acl.All, SID: acl.Authenticated})
	f.Add(acl.Descriptor{ACL: chmod}.Encode(), uint16(0o640))
	f.Add((&vfs.Attr{Type: vfs.Directory, Mode: 0o750, UID: 1, GID: 1}).Descriptor().Encode(), uint16(0o1775))
	f.Fuzz(func(t *testing.T, input []byte, mode uint16) {
		given, err := acl.ParseDescriptor(input)
		if err != nil {
			return
		}
		file := &vfs.Attr{Type: vfs.Directory, UID: 1, GID: 1}
		modeFromSID(given.ACL)
		modeFromRights(given.ACL, file)

		file.SetACL(withoutModeHints(given.ACL), nil)
		file.Chmod(vfs.Mode(mode)&vfs.ModeMask, nil)
		shown := file.Descriptor()
		hinted := withModeHints(shown, file)
		anyone := func(acl.SID) bool { return true }
		if hinted.Rights(anyone, false) != shown.ACL.Rights(anyone, false) ||
			!slices.Equal(slices.Collect(withoutModeHints(hinted).Entries), slices.Collect(shown.ACL.Entries)) {
			t.Errorf("%q is shown as %q", shown.ACL, hinted)
		}
		if _, isChmod := modeFromSID(hinted); isChmod {
			t.Errorf("%q would be taken for a chmod", hinted)
		}
	})
}

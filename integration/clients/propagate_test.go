//go:build clients

package clients

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// smbcacls hands a folder's entries down to its files, as the Security tab does.
func TestHandingEntriesDownLeavesPrivateFilesPrivate(t *testing.T) {
	kernel.Need(t, "smbcacls")
	serve(t, t.TempDir()).addUser()
	root := rig.Mount(t, "tcp", netip.MustParseAddrPort("127.0.0.1:2049"), "/backup")
	owner := root.As(1001, 1001)
	dir := rig.OK(t, owner.Mkdir(root.Root, "d", 0o755)).Handle
	files := map[string]nfs3.Handle{}
	create := func(name string, mode uint32) { files[name] = rig.OK(t, owner.Create(dir, name, mode)).Handle }
	allow := func(uid string) {
		host(t, "smbcacls //127.0.0.1/backup d -U "+login+" --propagate-inheritance --add 'ACL:S-1-22-1-"+uid+":ALLOWED/OI|CI/CHANGE'")
	}
	create("plain", 0o644)
	create("private", 0o600)
	allow("1002")
	create("later", 0o666)
	create("later private", 0o600)
	allow("1003")

	for name, file := range files {
		const readAndModify = 5
		var want uint32
		if !strings.Contains(name, "private") {
			want = readAndModify
		}
		for _, uid := range []uint32{1002, 1003} {
			rig.Equal(t, "a colleague's rights to "+name, rig.OK(t, root.As(uid, uid).Access(file)).Words[0]&readAndModify, want)
		}
	}
}

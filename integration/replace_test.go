package integration

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

func TestReplacingANameTakesTheRightToAddOne(t *testing.T) {
	_, alice, c := mapped(t)
	const traverse, deleteChild = 0x20, 0x40
	folder := alice.open(smb3.Create{Name: "d", Options: smb3.Directory})
	alice.put(`d\f`, "hers")
	alice.do(folder.Set(infoSecurity, 0, 4, everyoneMay(smb3.Read|traverse|deleteChild)))
	bob, dir := c.As(1002, 1002), ok(t, c.Lookup(c.Root, "d")).Handle
	ok(t, bob.Create(c.Root, "his", 0o644))
	refused(t, nfs3.ErrAccess, bob.Rename(c.Root, "his", dir, "f"))
	ok(t, bob.Remove(dir, "f"))
}

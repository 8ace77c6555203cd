//go:build clients

package clients

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
)

// The kernel lists a leased directory from memory, and trusts its entries' attributes, until the lease is broken.
func TestTheKernelCachesAListingUntilItChanges(t *testing.T) {
	kernel.Need(t, "mount.cifs")
	c, g := newCluster(t), kernel.Boot(t)
	c[0].addUser()
	g.Quiet("cd /mnt; mkdir nfs a b; mount -t nfs -o noac 192.0.2.11:/backup nfs; " +
		mountCIFS("192.0.2.12/backup", "a", "sign") + mountCIFS("192.0.2.13/backup", "b", "seal") + "mkdir -p a/top/d; : >a/top/d/f")

	// Globs and redirections list and change a directory without starting a process.
	const listings = `grep QueryDirectories /proc/fs/cifs/Stats`
	g.Quiet(`cd /mnt; : a/top/d/*; before=$(` + listings + `); : a/top/d/*; : a/top/d/*; [ "$before" = "$(` + listings + `)" ]`)
	matches(t, g.Run(`cd /mnt/a/top/d; : >/mnt/nfs/top/d/g; echo *; : >/mnt/b/top/d/h; echo *; : >i; echo *; rm /mnt/b/top/d/[gh]; echo *`),
		"^f g\nf g h\nf g h i\nf i\n$")
	g.Quiet(`cd /mnt; : a/top/d/*; sleep 0.1; [ ! -s a/top/d/f ]; echo text >b/top/d/f
		for try in 1 2 3 4 5 6 7 8 9; do [ -s a/top/d/f ] || sleep 1; done; [ -s a/top/d/f ]`)

	// Each of these is a chain whose second request, or last, waits for the other mount to close what it caches.
	matches(t, g.Run(`cd /mnt; : a/top/d/*; mv b/top/d b/top/e; echo a/top/*/*; : b/top/e/*; mv b/top b/new; rm -r b/new; echo a/*`),
		`^a/top/e/f a/top/e/i\na/\*\n$`)
}

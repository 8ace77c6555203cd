// Package integration tests whole nodes through their ports and their command
// line. It needs only Go: the tests that need real clients are in clients/.
package integration

import (
	"bytes"
	"os"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

var (
	ok      = rig.OK
	refused = rig.Refused
	await   = disktest.Await
)

// mounted starts a node for one parallel test, and mounts its share as root.
func mounted(t *testing.T) (*rig.Node, nfs3.Client) {
	t.Helper()
	t.Parallel()
	n := rig.Start(t)
	return n, n.Mount("/data")
}

// newFile creates a file in the root with the given durable contents.
func newFile(t testing.TB, c nfs3.Client, name string, data []byte) nfs3.Handle {
	t.Helper()
	file := ok(t, c.Create(c.Root, name, 0o644)).Handle
	for offset := 0; offset < len(data); offset += 1 << 20 {
		ok(t, c.Write(file, uint64(offset), data[offset:min(offset+1<<20, len(data))], nfs3.Unstable))
	}
	ok(t, c.Commit(file))
	return file
}

// holds fails the test unless a file has exactly the given contents.
func holds(t testing.TB, c nfs3.Client, file nfs3.Handle, want []byte) {
	t.Helper()
	if got := ok(t, c.ReadAll(file)).Data; !bytes.Equal(got, want) {
		t.Errorf("the file has %d bytes, starting %.20q; want %d, starting %.20q", len(got), got, len(want), want)
	}
}

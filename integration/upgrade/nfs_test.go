//go:build upgrade

package upgrade

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/model"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// modelDir is the directory of the model's client, in loadShare.
const modelDir = "model"

// mountHard makes a directory in loadShare, and returns a hard mount of it.
func mountHard(t *testing.T, head netip.Addr, dir string) nfs3.Client {
	t.Helper()
	c := mount(t, head, loadShare)
	defer c.Close()
	c.Root = rig.OK(t, c.Mkdir(c.Root, dir, 0o777)).Handle
	hard, hangUp := c.Hard(netip.AddrPortFrom(head, rig.NFSPort))
	t.Cleanup(hangUp)
	return hard
}

// modelClient makes random calls of every kind, and compares each answer with a model.
type modelClient struct {
	mount   nfs3.Client
	checker *model.Checker
}

func newModelClient(t *testing.T, head netip.Addr) modelClient {
	t.Helper()
	c := mountHard(t, head, modelDir)
	c.Sync = true // The model does not send lost writes again.
	return modelClient{mount: c, checker: model.New(c.Root, *seed)}
}

func (m modelClient) step() error   { return m.checker.Step(m.mount) }
func (m modelClient) verify() error { return m.checker.Verify(m.mount) }

// nfsFiles writes as the kernel does: unstably, and all again if the verifier has changed by the COMMIT.
type nfsFiles struct{ nfs3.Client }

func newNFSFiles(t *testing.T, head netip.Addr) nfsFiles {
	t.Helper()
	return nfsFiles{mountHard(t, head, "copies")}
}

func (c nfsFiles) put(name string, data []byte) error {
	created := c.CreateUnchecked(c.Root, name, nfs3.Set{Mode: new(uint32(0o644)), Size: new(uint64(0))})
	if created.Err != nil {
		return fmt.Errorf("create: %w", created.Err)
	}
	for {
		stable, err := c.write(created.Handle, data)
		if stable || err != nil {
			return err
		}
	}
}

func (c nfsFiles) write(file nfs3.Handle, data []byte) (stable bool, err error) {
	const writeSize = 64 << 10
	var verifiers []uint64
	for offset := 0; offset < len(data); offset += writeSize {
		written := c.Write(file, uint64(offset), data[offset:min(offset+writeSize, len(data))], nfs3.Unstable)
		if written.Err != nil {
			return false, fmt.Errorf("write: %w", written.Err)
		}
		verifiers = append(verifiers, written.Verifier)
	}
	committed := c.Commit(file)
	if committed.Err != nil {
		return false, fmt.Errorf("commit: %w", committed.Err)
	}
	return !slices.ContainsFunc(verifiers, func(v uint64) bool { return v != committed.Verifier }), nil
}

func (c nfsFiles) get(name string) ([]byte, error) {
	found := c.Lookup(c.Root, name)
	if found.Err != nil {
		return nil, fmt.Errorf("look up: %w", found.Err)
	}
	read := c.ReadAll(found.Handle)
	return read.Data, read.Err
}

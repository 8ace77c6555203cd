//go:build upgrade

package upgrade

import (
	"bytes"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// upload is a guest that stays connected, and writes a little at a time.
type upload struct {
	t      *testing.T
	node   *fleet.Node
	path   string
	cmd    *exec.Cmd
	source *trickle
	job    rig.Job
}

// trickle is an input that lasts until it is told to end.
type trickle struct {
	end  chan struct{}
	sent bytes.Buffer
}

func (r *trickle) Read(p []byte) (int, error) {
	select {
	case <-r.end:
		return 0, io.EOF
	case <-time.After(pace):
		n := copy(p, rig.Noise(uint64(r.sent.Len()), 32<<10))
		return r.sent.Write(p[:n])
	}
}

func startUpload(t *testing.T, n *fleet.Node, program rig.Program, dir string) *upload {
	t.Helper()
	n.Run("fs", "mkdir", "data/"+dir)
	u := &upload{t: t, node: n, path: "data/" + dir + "/file", source: &trickle{end: make(chan struct{})}}
	u.cmd = n.CommandOf(program, "fs", "put", "-", u.path)
	u.cmd.Stdin = u.source
	u.job = rig.Begin(t, u.cmd)
	disktest.Await(t, "the guest has begun its file", func() bool {
		return strings.TrimSpace(n.Run("fs", "ls", "data/"+dir)) != ""
	})
	return u
}

// awaitFailure checks that the guest gives up by itself, and returns what it printed.
func (u *upload) awaitFailure() string {
	u.t.Helper()
	out, err := u.job.Wait()
	if u.cmd.ProcessState.ExitCode() != 1 {
		u.t.Errorf("the guest should end with an error, and got %v:\n%s", err, out)
	}
	return out
}

// finish ends the input, and checks that the guest has stored all of it.
func (u *upload) finish() {
	u.t.Helper()
	close(u.source.end)
	if out, err := u.job.Wait(); err != nil {
		u.t.Fatalf("the guest failed: %v\n%s", err, out)
	}
	if got := u.node.Run("fs", "get", u.path, "-"); got != u.source.sent.String() {
		u.t.Errorf("the file has %d bytes that are not the %d that the guest was given", len(got), u.source.sent.Len())
	}
}

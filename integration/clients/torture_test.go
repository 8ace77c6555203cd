//go:build clients

package clients

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// slowTortures wait out a break's timeout, and are left to make soak.
var slowTortures = []string{"smb2.oplock.batch22a", "smb2.lease.oplock"}

// torture runs a list of smbtorture's tests as an ordinary user, each on a share of its own.
func torture(t *testing.T, s *server, address, list string) {
	kernel.Need(t, "smbtorture")
	names, err := os.ReadFile(filepath.Join("testdata", list))
	rig.Check(t, err)
	s.addUser()
	tests := slices.DeleteFunc(strings.Fields(string(names)), func(name string) bool { return !*soak && slices.Contains(slowTortures, name) })
	scratch := t.TempDir()
	// Most of them spend their time asleep.
	rig.Parallel(t, 4, len(tests), func(i int) error {
		share := fmt.Sprint("torture", i)
		out, err := rig.Output(s.command("share", "add", share, "--allow", "127.0.0.0/8,192.0.2.0/24"))
		if err == nil {
			cmd := exec.Command("smbtorture", "//"+address+"/"+share, "-U", login, tests[i])
			cmd.Dir = scratch
			out, err = rig.Output(cmd)
		}
		if err != nil || !strings.Contains(out, "\nsuccess:") {
			t.Errorf("%s: %v\n%s", tests[i], err, out)
		}
		return nil
	})
	s.nasd("check")
}

func TestTortureOfOneNode(t *testing.T) {
	torture(t, serve(t, t.TempDir()), "127.0.0.1", "smbtorture-core.txt")
}

func TestTortureOfLocksOnThreeNodes(t *testing.T) {
	head := newCluster(t)[1]
	torture(t, head.server, head.Address.String(), "smbtorture-locking.txt")
}

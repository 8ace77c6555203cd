package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// up returns a `nasd up` on free ports, which later arguments can override.
func up(t *testing.T, dir string, args ...string) *exec.Cmd {
	return rig.Command(t, append([]string{"up", "--data", dir, "--nfs-port", "0", "--portmap-port", "0", "--smb-port", "0", "--cluster-port", "0", "--web-port", "0"}, args...)...)
}

func says(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q does not say %q", text, phrase)
		}
	}
}

// failsWith checks for one line that has the cause and the remedy.
func failsWith(t *testing.T, cmd *exec.Cmd, phrases ...string) {
	t.Helper()
	out, err := rig.Output(cmd)
	if err == nil || strings.Count(out, "\n") != 1 {
		t.Errorf("%v: got %v, %q", cmd.Args[1:], err, out)
	}
	says(t, out, phrases...)
}

func TestSigtermFlushesAndStopsCleanly(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), strings.Repeat("longer than a socket's name ", 5))
	p, data := rig.Up(t, up(t, dir)), rig.Noise(1, 100_000)
	if rss := p.Memory("VmRSS"); rss > 150<<20 {
		t.Errorf("it idles at %d MiB", rss>>20)
	}
	c := rig.Mount(t, "tcp", p.Address(), "/data")
	rig.Equal(t, "the root's mode", ok(t, c.GetAttr(c.Root)).Mode, 0o1777)
	file := ok(t, c.Create(c.Root, "f", 0o644))
	rig.Equal(t, "root's identity", file.UID, 65534)
	ok(t, c.Write(file.Handle, 0, data, nfs3.Unstable))
	rig.Check(t, p.End(syscall.SIGTERM))

	p = rig.Up(t, up(t, dir, "--allow", "192.0.2.0/24"))
	says(t, p.Welcome, "data is open to 127.0.0.0/8, ::1/128, 192.0.2.0/24")
	holds(t, rig.Mount(t, "tcp", p.Address(), "/data"), file.Handle, data)
}

func TestTheCommandsManageARunningNode(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config := filepath.Join(t.TempDir(), "nasd.yaml")
	rig.Check(t, os.WriteFile(config, fmt.Appendf(nil, "data: %s\nlisten: 127.0.0.2\nnfs-port: 0\nsmb-port: 0\ncluster-port: 0\nweb-port: 0\n", dir), 0o600))
	start := rig.Command(t, "up", "--config", config)
	start.Env = append(start.Env, "NASD_PORTMAP_PORT=0")
	p := rig.Up(t, start)
	nasd := func(line string) *exec.Cmd { return rig.Command(t, append(strings.Fields(line), "--data", dir)...) }

	rig.Run(t, nasd("share add Backup --no-root-squash --allow 127.0.0.0/8 --allow 10.0.0.0/8"))
	c := rig.Mount(t, "tcp", p.Address(), "/backup")
	newFile(t, c, "f", nil)
	rig.Run(t, nasd("share set backup --read-only --remove-allow 10.0.0.0/8"))
	says(t, strings.Join(strings.Fields(rig.Run(t, nasd("share list"))), " "), "Backup read-only, no squash 127.0.0.0/8 data read-write")
	says(t, rig.Run(t, nasd("share list --json")), `"name": "Backup"`, `"read_only": true`)
	says(t, rig.Run(t, rig.Command(t, "status", "--config", config)), "ok", "127.0.0.2")
	says(t, rig.Run(t, nasd("version")), "nasd ")

	var status struct {
		Health string
		Nodes  []struct {
			Address string
			Up      bool
		}
		Ranks []struct {
			ID       *int
			Leader   string
			Inodes   int
			Requests int
		}
	}
	rig.Check(t, json.Unmarshal([]byte(rig.Run(t, nasd("status --json"))), &status))
	rank := status.Ranks[0]
	rig.Equal(t, "the status", fmt.Sprintln(status.Health, status.Nodes, *rank.ID, rank.Leader, rank.Inodes, rank.Requests > 0), "ok [{127.0.0.2 true}] 0 127.0.0.2 3 true\n")

	failsWith(t, nasd("share add backup"), "already a share")
	failsWith(t, nasd("share add a/b"), "cannot name a share")
	failsWith(t, nasd("share add x --allow 10.0.0.0/40"), "10.0.0.0/40", "192.168.1.0/24")
	failsWith(t, nasd("share set nope --read-only"), "no share")
	failsWith(t, nasd("share set backup --remove-allow 127.0.0.9"), "not an entry")
	failsWith(t, nasd("share add"), "usage: nasd share add NAME")
	failsWith(t, nasd("share delete backup"), "unknown command")
	failsWith(t, nasd("share remove backup"), "has files", "--yes")
	rig.Run(t, nasd("share remove backup --yes"))
	rig.Run(t, nasd("share remove data"))
	rig.Equal(t, "the list", rig.Run(t, nasd("share list --json")), "[]\n")
}

func TestAFailedStartNamesItsCauseAndRemedy(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := rig.Up(t, up(t, dir))
	port := fmt.Sprint(p.Address().Port())
	failsWith(t, up(t, dir), "in use by nasd process", "--data")
	failsWith(t, up(t, t.TempDir(), "--nfs-port", port), "port "+port, "in use", "--nfs-port")
	failsWith(t, up(t, t.TempDir(), "--portmap-port", port), "port "+port, "in use", "--portmap-port")
	failsWith(t, up(t, t.TempDir(), "--listen", "192.0.2.77"), "192.0.2.77", "--listen")
	failsWith(t, up(t, t.TempDir(), "--allow", "10.0.0.300/8"), "10.0.0.300/8", "192.168.1.0/24")
	failsWith(t, up(t, filepath.Join(dir, "node.json")), "not a directory", "--data")

	config := filepath.Join(t.TempDir(), "nasd.yaml")
	rig.Check(t, os.WriteFile(config, []byte("lisen: 127.0.0.1\n"), 0o600))
	failsWith(t, up(t, dir, "--config", config), `unknown key "lisen"`, "listen")

	_ = p.End(syscall.SIGKILL)
	failsWith(t, rig.Command(t, "status", "--data", dir), "no nasd is running", "nasd up")
	rig.Check(t, os.WriteFile(filepath.Join(dir, "node.json"), []byte(`{"format": 99, "node": "a new kind"}`), 0o600))
	failsWith(t, up(t, dir), "format 99", "newer", "upgrade nasd")
	rig.Check(t, os.Remove(filepath.Join(dir, "node.json")))
	failsWith(t, up(t, dir), "no node.json", "restore")
}

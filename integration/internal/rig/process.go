package rig

import (
	"bufio"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const commandTimeout = 2 * time.Minute

var binDir string

// Main runs a package's tests, and removes the binary if they built it.
func Main(m *testing.M) int {
	defer func() { _ = os.RemoveAll(binDir) }()
	return m.Run()
}

var build = sync.OnceValue(func() (err error) {
	binDir, err = os.MkdirTemp("", "nasd-bin")
	if err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-o", binDir, "github.com/nasd-project/nasd/nasd")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build nasd: %w\n%s", err, out)
	}
	return os.Chmod(binDir, 0o755) // Some tests run it as another user.
})

// Command returns a command that runs the nasd binary, and that cannot outlive the test.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	Check(t, build())
	cmd := exec.Command(filepath.Join(binDir, "nasd"), args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// Output runs a command to its end, and returns all that it printed.
func Output(cmd *exec.Cmd) (string, error) {
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := cmd.Start(); err != nil {
		return "", err
	}
	defer time.AfterFunc(commandTimeout, func() { _ = cmd.Process.Kill() }).Stop()
	err := cmd.Wait()
	return out.String(), err
}

// Run runs a command that must succeed.
func Run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := Output(cmd)
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd.Args, err, out)
	}
	return out
}

// Process is a running `nasd up`.
type Process struct {
	Welcome string // what it printed, up to its "ready" line
	cmd     *exec.Cmd
	wait    func() error
	t       testing.TB
}

// Up starts a `nasd up` command and waits until it is ready.
func Up(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	stdout, err := cmd.StdoutPipe()
	Check(t, err)
	cmd.Stderr = t.Output()
	Check(t, cmd.Start())
	p := &Process{cmd: cmd, wait: sync.OnceValue(cmd.Wait), t: t}
	t.Cleanup(func() { _ = p.End(syscall.SIGKILL) })
	defer time.AfterFunc(commandTimeout, func() { p.Signal(syscall.SIGKILL) }).Stop()
	for lines := bufio.NewScanner(stdout); lines.Scan(); p.Welcome += lines.Text() + "\n" {
		if strings.HasPrefix(lines.Text(), "ready") {
			return p
		}
	}
	t.Fatalf("nasd ended before it was ready: %v", p.wait())
	return nil
}

// ID returns the process's.
func (p *Process) ID() int { return p.cmd.Process.Pid }

// Signal sends a signal, if the process still runs.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// End sends a signal, and returns how the process ended.
func (p *Process) End(signal syscall.Signal) error {
	p.Signal(signal)
	return p.wait()
}

// MountCommand returns the first command that the process printed for pasting.
func (p *Process) MountCommand() string {
	return strings.ReplaceAll(regexp.MustCompile(`(?m)^sudo .*`).FindString(p.Welcome), "sudo ", "")
}

// Address returns the address and port in the printed mount command.
func (p *Process) Address() netip.AddrPort {
	p.t.Helper()
	port := "2049"
	if found := regexp.MustCompile(`,port=(\d+)`).FindStringSubmatch(p.Welcome); found != nil {
		port = found[1]
	}
	host := regexp.MustCompile(` '?(\S+?)'?:/`).FindStringSubmatch(p.MountCommand())[1]
	address, err := netip.ParseAddrPort(host + ":" + port)
	Check(p.t, err)
	return address
}

// Memory returns a line of the process's status, such as VmRSS or VmHWM, in bytes.
func (p *Process) Memory(field string) int {
	p.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	Check(p.t, err)
	kib, err := strconv.Atoi(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]))
	Check(p.t, err)
	return kib << 10
}

package rig

import (
	"bufio"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a running `nasd up`.
type Process struct {
	Welcome string // what it printed, up to its "ready" line
	cmd     *exec.Cmd
	wait    func() error
	t       testing.TB
}

// Up starts a `nasd up` command and waits until it is ready. Its log goes to the test's, unless the command has a Stderr.
func Up(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	stdout, err := cmd.StdoutPipe()
	Check(t, err)
	if cmd.Stderr == nil {
		cmd.Stderr = t.Output()
	}
	Check(t, cmd.Start())
	p := &Process{cmd: cmd, wait: sync.OnceValue(cmd.Wait), t: t}
	t.Cleanup(func() { _ = p.End(syscall.SIGKILL) })
	timeout := time.AfterFunc(commandTimeout, func() { p.Signal(syscall.SIGKILL) })
	defer timeout.Stop()
	lines := bufio.NewScanner(stdout)
	for lines.Scan() {
		if strings.HasPrefix(lines.Text(), "ready") {
			return p
		}
		p.Welcome += lines.Text() + "\n"
	}
	t.Fatalf("nasd ended before it was ready: %v", p.wait())
	return nil
}

// ID returns the process ID.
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
	found := regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)
	kib, err := strconv.Atoi(string(found[1]))
	Check(p.t, err)
	return kib << 10
}

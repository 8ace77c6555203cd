package rig

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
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

// Program is the path of a nasd binary.
type Program string

// Current returns the program that this source tree builds.
func Current(t testing.TB) Program {
	t.Helper()
	Check(t, build())
	return Program(filepath.Join(binDir, "nasd"))
}

// Command returns a command that runs the program, and that cannot outlive the test.
func (p Program) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(string(p), args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// Version returns what a node that runs the program reports in `nasd status`.
func (p Program) Version(t testing.TB) string {
	t.Helper()
	return strings.Fields(Run(t, p.Command("version")))[1]
}

// Command returns a command that runs the current program.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	return Current(t).Command(args...)
}

// Job is a command that has been started. It is killed if it takes more than commandTimeout.
type Job struct {
	// Wait returns all that it printed, less what went to a Stderr of its own.
	Wait func() (string, error)
}

func begin(cmd *exec.Cmd) (Job, error) {
	var out strings.Builder
	cmd.Stdout = &out
	if cmd.Stderr == nil {
		cmd.Stderr = &out
	}
	if err := cmd.Start(); err != nil {
		return Job{}, err
	}
	timeout := time.AfterFunc(commandTimeout, func() { _ = cmd.Process.Kill() })
	return Job{Wait: sync.OnceValues(func() (string, error) {
		defer timeout.Stop()
		err := cmd.Wait()
		return out.String(), err
	})}, nil
}

// Begin starts a command, for at most the length of the test.
func Begin(t testing.TB, cmd *exec.Cmd) Job {
	t.Helper()
	job, err := begin(cmd)
	Check(t, err)
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_, _ = job.Wait()
	})
	return job
}

// Output runs a command to its end, and returns what Job.Wait does.
func Output(cmd *exec.Cmd) (string, error) {
	job, err := begin(cmd)
	if err != nil {
		return "", err
	}
	return job.Wait()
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

// JSON runs a command that must succeed, and decodes its standard output.
func JSON[T any](t testing.TB, cmd *exec.Cmd) T {
	t.Helper()
	var log strings.Builder
	cmd.Stderr = &log
	out, err := Output(cmd)
	var value T
	if err == nil {
		err = json.Unmarshal([]byte(out), &value)
	}
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, &log)
	}
	return value
}

// Unavailable skips a test that lacks something it needs, except in CI, where it fails the test.
func Unavailable(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

//go:build faults

package faults

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/victim"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	diskSize     = 512 << 20
	restartPause = 200 * time.Millisecond
	exitRace     = 66
)

// machine runs a node, and starts it again when it ends, as systemd would.
type machine struct {
	*cluster
	id      id.Node
	address netip.Addr
	disk    *victim.Disk
	admin   *admin.Client
	log     *os.File

	mu      sync.Mutex
	orders  victim.Orders
	process *process // nil while there is none
	// holds counts the faults that keep it from starting.
	holds int
}

type process struct {
	*exec.Cmd
	orders   *json.Encoder
	cable    *victim.Cable
	ready    chan struct{}
	ended    chan struct{}
	doomed   bool  // guarded by the machine
	failures int64 // of the disk, before it started
}

func (m *machine) supervise(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { m.stop(syscall.SIGKILL) })()
	for ; ctx.Err() == nil; time.Sleep(restartPause) {
		if p, err := m.start(); err != nil {
			m.fail("start node %d: %v", m.id, err)
		} else if p != nil {
			m.bury(p, p.Wait())
		}
	}
}

func (m *machine) start() (*process, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.holds > 0 {
		return nil, nil
	}
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC|syscall.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(ends[0]), "disk"), os.NewFile(uintptr(ends[1]), "disk")
	defer theirs.Close()
	p := &process{Cmd: exec.Command(m.program), ready: make(chan struct{}), ended: make(chan struct{}), failures: m.disk.Failures.Load()}
	p.Stderr, p.ExtraFiles, p.Env = m.log, []*os.File{theirs}, []string{"GORACE=halt_on_error=1"}
	p.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p.cable, err = m.disk.Plug(ours)
	if err != nil {
		return nil, err
	}
	in, err := p.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := p.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := p.Start(); err != nil {
		return nil, err
	}
	go func() {
		if bufio.NewScanner(out).Scan() {
			close(p.ready)
		}
	}()
	p.orders, m.process = json.NewEncoder(in), p
	_ = p.orders.Encode(m.orders) // A process that has died is found by Wait.
	return p, nil
}

// bury lets a node end by itself only if its disk has failed it.
func (m *machine) bury(p *process, cause error) {
	p.cable.Unplug()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.process = nil
	close(p.ended)
	fmt.Fprintf(m.log, "%s the process ended: %v\n", time.Now().Format(time.TimeOnly), cause)
	switch {
	case p.ProcessState.ExitCode() == exitRace:
		m.fail("node %d has a data race", m.id)
	case p.doomed:
	case m.disk.Failures.Load() > p.failures:
		m.tally.add("stops on a failing disk", 1)
	default:
		m.fail("node %d ended by itself: %v", m.id, cause)
	}
}

// stop sends a signal, and keeps the machine off until release. It returns a channel that is closed once it is off.
func (m *machine) stop(signal syscall.Signal) <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.holds++
	if m.process == nil {
		off := make(chan struct{})
		close(off)
		return off
	}
	m.process.doomed = true
	_ = m.process.Process.Signal(signal)
	return m.process.ended
}

func (m *machine) release() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.holds--
}

func (m *machine) signal(signal syscall.Signal) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process != nil {
		_ = m.process.Process.Signal(signal)
	}
}

// order changes the conditions of this process and the next ones.
func (m *machine) order(change func(*victim.Orders)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.orders.Links = maps.Clone(m.orders.Links)
	change(&m.orders)
	if m.process != nil {
		_ = m.process.orders.Encode(m.orders)
	}
}

func (m *machine) ready() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process == nil {
		return false
	}
	select {
	case <-m.process.ready:
		return true
	default:
		return false
	}
}

// saveProfile leaves the evidence of a hang or a leak beside the logs.
func (m *machine) saveProfile(profile, name string) {
	if out, err := os.Create(filepath.Join(m.dir, name)); err == nil {
		defer out.Close()
		_ = m.get("/debug/pprof/"+profile, func(in io.Reader) { _, _ = io.Copy(out, in) })
	}
}

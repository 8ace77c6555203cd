// Package linger lets a client finish what it is sending before its connection ends.
//
// Linux 6.1 sends a write again if its connection breaks while it waits for the
// reply, but fails it for good if the break comes while it is being sent. A
// process that dies has its sockets reset at once. So a second process holds a
// copy of each. When the head lets go of one, or dies, that process discards
// what arrives until the client is out of credits, and only then closes it.
//
// Locking: a Keeper is safe for concurrent use.
package linger

import (
	"cmp"
	"errors"
	"net"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A client that sends nothing for quiet is taken to be waiting. None is given longer than patience.
	quiet    = 300 * time.Millisecond
	patience = 2 * time.Second
)

// Keeper is the head's side. It starts the process when it is first needed, and the process ends after it.
type Keeper struct {
	// Command runs Serve on its standard input.
	Command func() *exec.Cmd

	// mu guards control, which is nil until the process has been started.
	mu      sync.Mutex
	control *net.UnixConn
}

// Hold is one connection that the process has a copy of. A nil one does nothing.
type Hold struct{ lifeline *net.UnixConn }

// Keep gives the process a copy of a connection.
func (k *Keeper) Keep(conn syscall.Conn) (*Hold, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.start(); err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	ours, theirs, err := pair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	var sent error
	err = raw.Control(func(fd uintptr) {
		_ = k.control.SetWriteDeadline(time.Now().Add(patience)) // If it is closed, the write says so.
		_, _, sent = k.control.WriteMsgUnix([]byte{0}, unix.UnixRights(int(fd), int(theirs.Fd())), nil)
	})
	if sent != nil {
		_ = k.control.Close()
		k.control = nil
	}
	err = cmp.Or(err, sent)
	if err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return &Hold{ours}, nil
}

func (k *Keeper) start() error {
	if k.control != nil {
		return nil
	}
	ours, theirs, err := pair()
	if err != nil {
		return err
	}
	defer theirs.Close()
	cmd := k.Command()
	cmd.Stdin = theirs
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return errors.Join(err, ours.Close())
	}
	go cmd.Wait() //nolint:errcheck // If it ends early, the next Keep finds out.
	k.control = ours
	return nil
}

func pair() (ours *net.UnixConn, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	conn, err := adopt(fds[0])
	if err != nil {
		return nil, nil, errors.Join(err, unix.Close(fds[1]))
	}
	return conn.(*net.UnixConn), os.NewFile(uintptr(fds[1]), "linger"), nil
}

func adopt(fd int) (net.Conn, error) {
	file := os.NewFile(uintptr(fd), "linger")
	defer file.Close()
	return net.FileConn(file)
}

// Release returns once the process has closed its copy. It may be called more than once.
func (h *Hold) Release() {
	if h == nil {
		return
	}
	// Each of these fails only if the copy is closed already.
	_ = h.lifeline.CloseWrite()
	_ = h.lifeline.SetReadDeadline(time.Now().Add(patience + quiet))
	_, _ = h.lifeline.Read([]byte{0})
	_ = h.lifeline.Close()
}

// Serve is the process. It returns when the head has gone and every connection is closed.
func Serve(input *os.File) error {
	conn, err := net.FileConn(input)
	control, ok := conn.(*net.UnixConn)
	if !ok {
		return errors.Join(errors.New("only a head can run this"), err)
	}
	var held sync.WaitGroup
	defer held.Wait()
	oob := make([]byte, unix.CmsgSpace(2*4)) // room for two descriptors
	for {
		_, size, _, _, err := control.ReadMsgUnix([]byte{0}, oob)
		messages, _ := unix.ParseSocketControlMessage(oob[:size])
		if err != nil || len(messages) == 0 {
			return nil //nolint:nilerr // The head has gone.
		}
		fds, err := unix.ParseUnixRights(&messages[0])
		if err != nil || len(fds) != 2 {
			return errors.Join(errors.New("out of file descriptors"), err)
		}
		client, first := adopt(fds[0])
		lifeline, second := adopt(fds[1])
		if err := cmp.Or(first, second); err != nil {
			return err
		}
		held.Go(func() { drain(lifeline, client) })
	}
}

// drain waits for the head to let go of a connection, and then discards what its client sends until that goes quiet.
func drain(lifeline, client net.Conn) {
	defer lifeline.Close()
	defer client.Close()
	_, _ = lifeline.Read([]byte{0}) // Nothing is ever sent, so this returns when the head closes it or dies.
	discarded := make([]byte, 64<<10)
	for start := time.Now(); time.Since(start) < patience; {
		_ = client.SetReadDeadline(time.Now().Add(quiet)) // If it is closed, the read says so.
		if _, err := client.Read(discarded); err != nil {
			return
		}
	}
}

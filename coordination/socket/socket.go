// Package socket reads and writes TCP connections without telling Go's scheduler.
//
// Those calls never block, yet package net announces each as if it might. That wakes the
// runtime's monitor thread, which costs a small request more than its own work does.
//
// Locking: as for a net.TCPConn.
package socket

import (
	"cmp"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxParts is how many buffers one system call takes.
const maxParts = 32

// Conn is a TCP connection.
type Conn struct {
	*net.TCPConn
	raw syscall.RawConn
}

// New takes over a connection.
func New(tcp *net.TCPConn) *Conn {
	raw, _ := tcp.SyscallConn() // It fails only without a connection.
	return &Conn{tcp, raw}
}

func (c *Conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	var n uintptr
	var errno syscall.Errno
	err := c.raw.Read(func(fd uintptr) bool {
		n, _, errno = unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)))
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil || errno != 0:
		return 0, c.failure("read", err, errno)
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

func (c *Conn) Write(p []byte) (int, error) { return c.WriteBuffers(&net.Buffers{p}) }

// WriteBuffers writes all the parts, and leaves in them whatever an error kept it from writing.
func (c *Conn) WriteBuffers(parts *net.Buffers) (total int, err error) {
	var errno syscall.Errno
	err = c.raw.Write(func(fd uintptr) bool {
		errno = 0
		for len(*parts) > 0 && errno == 0 {
			var n int
			n, errno = writeSome(fd, parts)
			total += n
		}
		return errno != unix.EAGAIN
	})
	if err != nil || errno != 0 {
		return total, c.failure("write", err, errno)
	}
	return total, nil
}

func writeSome(fd uintptr, parts *net.Buffers) (int, syscall.Errno) {
	var vector [maxParts]unix.Iovec
	some := (*parts)[:min(len(*parts), maxParts)]
	for i, part := range some {
		vector[i].Base = unsafe.SliceData(part)
		vector[i].SetLen(len(part))
	}
	n, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&vector)), uintptr(len(some)))
	if errno != 0 {
		return 0, errno
	}
	left := int(n)
	for len(*parts) > 0 {
		first := &(*parts)[0]
		if left < len(*first) {
			*first = (*first)[left:]
			break
		}
		left -= len(*first)
		*parts = (*parts)[1:]
	}
	return int(n), 0
}

// failure returns the error that package net would.
func (c *Conn) failure(op string, waiting error, errno syscall.Errno) error {
	cause := cmp.Or(errors.Unwrap(waiting), os.NewSyscallError(op, errno))
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: cause}
}

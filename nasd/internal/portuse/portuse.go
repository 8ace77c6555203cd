// Package portuse finds out which ports a running node holds, and so would give up if it restarted.
// It only reads /proc, so it works on a node of any release and does not disturb it.
//
// Locking: a Table does not change once it has been read.
package portuse

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// lockFile is in the data directory. Its node writes its process ID there, and keeps it open.
const lockFile = "lock"

// Protocol is TCP or UDP, whose ports are separate.
type Protocol uint8

// The protocols.
const (
	TCP Protocol = iota
	UDP
)

type socket struct {
	protocol Protocol
	at       netip.AddrPort
	// own means that it is the node's.
	own bool
}

// Table is the sockets on which this machine's processes wait for clients.
type Table struct{ sockets []socket }

// Read returns the machine's sockets, and tells apart those of the node that runs on a data directory, if one does.
func Read(dataDir string) (Table, error) {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return Table{}, err
	}
	isOwn := ownership(proc, filepath.Join(dataDir, lockFile))
	var t Table
	add := func(protocol Protocol, lines procfs.NetIPSocket) {
		for _, line := range lines {
			if protocol == TCP && line.St != unix.BPF_TCP_LISTEN {
				continue
			}
			addr, _ := netip.AddrFromSlice(line.LocalAddr) // The kernel wrote it.
			at := netip.AddrPortFrom(addr.Unmap(), uint16(line.LocalPort))
			t.sockets = append(t.sockets, socket{protocol, at, isOwn(line.Inode, line.UID)})
		}
	}
	//nolint:staticcheck // Netlink is faster, but this runs once, and it would be one more dependency.
	for _, read := range []func() (procfs.NetTCP, error){proc.NetTCP, proc.NetTCP6} {
		lines, err := read()
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // A kernel may lack IPv6.
			return Table{}, err
		}
		add(TCP, procfs.NetIPSocket(lines))
	}
	for _, read := range []func() (procfs.NetUDP, error){proc.NetUDP, proc.NetUDP6} {
		lines, err := read()
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return Table{}, err
		}
		add(UDP, procfs.NetIPSocket(lines))
	}
	return t, nil
}

// ownership returns a test of whether a socket belongs to the process that holds a lock file.
func ownership(proc procfs.FS, lock string) func(inode, uid uint64) bool {
	nobody := func(uint64, uint64) bool { return false }
	text, _ := os.ReadFile(lock) // Without it, no node is running.
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return nobody
	}
	process, err := proc.Proc(pid)
	if err != nil {
		return nobody
	}
	if _, err := process.Executable(); errors.Is(err, fs.ErrPermission) {
		// A process with capabilities hides its files even from its own user. All that user's sockets are then taken for its.
		status, err := process.NewStatus()
		return func(_, uid uint64) bool { return err == nil && uid == status.UIDs[1] }
	}
	files, _ := process.FileDescriptorTargets() // It may just have ended.
	lock, _ = filepath.EvalSymlinks(lock)
	if !slices.Contains(files, lock) { // The node has stopped, and another process has its ID.
		return nobody
	}
	return func(inode, _ uint64) bool { return slices.Contains(files, fmt.Sprintf("socket:[%d]", inode)) }
}

// Held reports whether the node has a TCP port, on any address.
func (t Table) Held(port uint16) bool {
	return slices.ContainsFunc(t.sockets, func(s socket) bool { return s.own && s.protocol == TCP && s.at.Port() == port })
}

// Taken reports whether another process keeps the node from binding an address.
func (t Table) Taken(at netip.AddrPort, protocols ...Protocol) bool {
	at = netip.AddrPortFrom(at.Addr().WithZone(""), at.Port())
	return slices.ContainsFunc(protocols, func(protocol Protocol) bool {
		// /proc does not show whether an IPv6 wildcard covers IPv4 too. What the node has bound already cannot conflict.
		if slices.Contains(t.sockets, socket{protocol, at, true}) {
			return false
		}
		return slices.ContainsFunc(t.sockets, func(s socket) bool {
			return !s.own && s.protocol == protocol && (covers(s.at, at) || covers(at, s.at))
		})
	})
}

// covers reports whether a socket that is bound to a gets the traffic for b.
func covers(a, b netip.AddrPort) bool {
	wildcard := a.Addr().IsUnspecified() && (a.Addr().Is6() || b.Addr().Is4())
	return a == b || a.Port() == b.Port() && wildcard
}

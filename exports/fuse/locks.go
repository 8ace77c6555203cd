package fuse

import (
	"context"
	"errors"
	"math"
	"syscall"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// actionOf translates a lock. One from flock becomes a POSIX lock on the whole file, as in Linux's NFS client.
func actionOf(verb claim.Verb, l *gofuse.FileLock) claim.Posix {
	span := claim.Range{Offset: l.Start, Length: l.End - l.Start + 1}
	if l.End >= math.MaxInt64 {
		span.Length = math.MaxUint64 - l.Start
	}
	if l.Typ == syscall.F_UNLCK {
		verb = claim.Release
	}
	return claim.Posix{Verb: verb, Lock: claim.Lock{Range: span, Exclusive: l.Typ == syscall.F_WRLCK}}
}

func (m *mount) GetLk(interrupted <-chan struct{}, in *gofuse.LkIn, out *gofuse.LkOut) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		held, err := m.file(in.Fh).Lock(c, guest.LockOwner(in.Owner), actionOf(claim.Test, &in.Lk), false)
		out.Lk.Typ = syscall.F_UNLCK
		if !errors.Is(err, claim.ErrLocked) {
			return err
		}
		out.Lk = gofuse.FileLock{
			Start: min(held.Range.Offset, math.MaxInt64),
			End:   min(held.Range.Offset+max(held.Range.Length, 1)-1, math.MaxInt64),
			Typ:   syscall.F_RDLCK,
		}
		if held.Exclusive {
			out.Lk.Typ = syscall.F_WRLCK
		}
		return nil
	})
}

func (m *mount) SetLk(interrupted <-chan struct{}, in *gofuse.LkIn) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error { return m.lock(c, in, false) })
}

// SetLkw is the one wait that any signal ends.
func (m *mount) SetLkw(interrupted <-chan struct{}, in *gofuse.LkIn) gofuse.Status {
	return m.serveIO(interrupted, &in.InHeader, func(c *call) error {
		ctx, cancel := context.WithCancel(c)
		defer cancel()
		go func() {
			defer cancel()
			select {
			case <-interrupted:
			case <-ctx.Done():
			}
		}()
		return m.lock(ctx, in, true)
	})
}

func (m *mount) lock(ctx context.Context, in *gofuse.LkIn, wait bool) error {
	f := m.file(in.Fh)
	owner := guest.LockOwner(in.Owner)
	action := actionOf(claim.Take, &in.Lk)
	_, err := f.Lock(ctx, owner, action, wait)
	if err != nil || action.Verb == claim.Release {
		return err
	}
	m.server.InodeNotify(in.NodeId, 0, 0) // The last holder may have changed the file.
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.lockers[f.Inode] == nil {
		m.lockers[f.Inode] = map[guest.LockOwner]fileID{}
	}
	m.lockers[f.Inode][owner] = in.Fh
	return nil
}

// unlockIf ends all that some owners have locked of a file.
func (m *mount) unlockIf(f *guest.File, ends func(guest.LockOwner, fileID) bool) {
	for _, owner := range m.takeLockers(f.Inode, ends) {
		// Failing that, the lock has gone with the file, or goes with this head.
		_, _ = f.Lock(m.tree.Life(), owner, claim.Posix{Verb: claim.Release, Lock: claim.Lock{Range: guest.WholeFile}}, false)
	}
}

func (m *mount) takeLockers(ino vfs.Inode, ends func(guest.LockOwner, fileID) bool) (owners []guest.LockOwner) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for owner, through := range m.lockers[ino] {
		if ends(owner, through) {
			owners = append(owners, owner)
			delete(m.lockers[ino], owner)
		}
	}
	if len(m.lockers[ino]) == 0 {
		delete(m.lockers, ino)
	}
	return owners
}

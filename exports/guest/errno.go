package guest

import (
	"context"
	"errors"
	"io/fs"
	"syscall"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

var errnos = map[error]syscall.Errno{
	vfs.ErrNotFound:     syscall.ENOENT,
	vfs.ErrExists:       syscall.EEXIST,
	vfs.ErrStale:        syscall.ESTALE,
	vfs.ErrAccess:       syscall.EACCES,
	vfs.ErrNotOwner:     syscall.EPERM,
	vfs.ErrNotDir:       syscall.ENOTDIR,
	vfs.ErrIsDir:        syscall.EISDIR,
	vfs.ErrNotEmpty:     syscall.ENOTEMPTY,
	vfs.ErrInvalid:      syscall.EINVAL,
	vfs.ErrNameTooLong:  syscall.ENAMETOOLONG,
	vfs.ErrTooManyLinks: syscall.EMLINK,
	vfs.ErrTooBig:       syscall.EFBIG,
	vfs.ErrNoSpace:      syscall.ENOSPC,
	vfs.ErrQuota:        syscall.EDQUOT,
	vfs.ErrCrossShare:   syscall.EXDEV,
	vfs.ErrReadOnly:     syscall.EROFS,
	vfs.ErrNoPath:       syscall.ENOENT,
	vfs.ErrEscapes:      syscall.EACCES,
	vfs.ErrLoop:         syscall.ELOOP,
	claim.ErrShared:     syscall.EACCES,
	claim.ErrLocked:     syscall.EAGAIN,
	claim.ErrTooMany:    syscall.ENOLCK,
	context.Canceled:    syscall.EINTR,
	fs.ErrClosed:        syscall.EBADF,
}

// Errno translates an outcome. Whatever it does not know is EIO.
func Errno(err error) syscall.Errno {
	if errno, is := errors.AsType[syscall.Errno](err); is || err == nil {
		return errno
	}
	for cause, errno := range errnos {
		if errors.Is(err, cause) {
			return errno
		}
	}
	return syscall.EIO
}

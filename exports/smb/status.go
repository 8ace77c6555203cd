package smb

import (
	"errors"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

var statuses = map[error]packet.Status{
	vfs.ErrNotFound:     packet.NameNotFound,
	vfs.ErrExists:       packet.NameCollision,
	vfs.ErrStale:        packet.FileDeleted,
	vfs.ErrAccess:       packet.AccessDenied,
	vfs.ErrNotOwner:     packet.AccessDenied,
	vfs.ErrReadOnly:     packet.AccessDenied,
	vfs.ErrNotDir:       packet.NotADirectory,
	vfs.ErrIsDir:        packet.FileIsADirectory,
	vfs.ErrNotEmpty:     packet.DirectoryNotEmpty,
	vfs.ErrInvalid:      packet.InvalidParameter,
	vfs.ErrNameTooLong:  packet.NameInvalid,
	vfs.ErrTooManyLinks: packet.TooManyLinks,
	vfs.ErrTooBig:       packet.InvalidParameter,
	vfs.ErrNoSpace:      packet.DiskFull,
	vfs.ErrQuota:        packet.DiskFull,
	vfs.ErrCrossShare:   packet.NotSameDevice,
	vfs.ErrIO:           packet.UnexpectedIOError,
	vfs.ErrNoPath:       packet.PathNotFound,
	vfs.ErrEscapes:      packet.AccessDenied,
	vfs.ErrLoop:         packet.NameNotFound,

	claim.ErrShared:       packet.SharingViolation,
	claim.ErrLocked:       packet.FileLockConflict,
	claim.ErrNotLocked:    packet.RangeNotLocked,
	claim.ErrDoomed:       packet.DeletePending,
	claim.ErrTooMany:      packet.InsufficientResources,
	claim.ErrClosed:       packet.FileClosed,
	claim.ErrConnected:    packet.NameNotFound,
	claim.ErrNotBreaking:  packet.Unsuccessful,
	claim.ErrKeepsTooMuch: packet.RequestNotAccepted,

	acl.ErrMalformed:   packet.InvalidDescriptor,
	acl.ErrUnsupported: packet.InvalidACL,
}

// statusOf translates an outcome, if it is known.
func statusOf(err error, command packet.Command) (status packet.Status, known bool) {
	status, known = errors.AsType[packet.Status](err)
	if known {
		return status, true
	}
	if command == packet.Lock && errors.Is(err, claim.ErrLocked) {
		return packet.LockNotGranted, true
	}
	for cause, status := range statuses {
		if errors.Is(err, cause) {
			return status, true
		}
	}
	return 0, false
}

package nfs

import (
	"errors"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// refusal is an NFS status that has no counterpart in vfs.
type refusal gonfs.NFSStatus

const (
	errBadHandle    = refusal(gonfs.NFSStatusBadHandle)
	errBadType      = refusal(gonfs.NFSStatusBadType)
	errNotSupported = refusal(gonfs.NFSStatusNotSupp)
	errTooSmall     = refusal(gonfs.NFSStatusTooSmall)
)

func (r refusal) Error() string { return gonfs.NFSStatus(r).String() }

var statuses = map[vfs.Errno]gonfs.NFSStatus{
	vfs.ErrNotFound:     gonfs.NFSStatusNoEnt,
	vfs.ErrExists:       gonfs.NFSStatusExist,
	vfs.ErrStale:        gonfs.NFSStatusStale,
	vfs.ErrAccess:       gonfs.NFSStatusAccess,
	vfs.ErrNotOwner:     gonfs.NFSStatusPerm,
	vfs.ErrNotDir:       gonfs.NFSStatusNotDir,
	vfs.ErrIsDir:        gonfs.NFSStatusIsDir,
	vfs.ErrNotEmpty:     gonfs.NFSStatusNotEmpty,
	vfs.ErrInvalid:      gonfs.NFSStatusInval,
	vfs.ErrNameTooLong:  gonfs.NFSStatusNameTooLong,
	vfs.ErrTooManyLinks: gonfs.NFSStatusMlink,
	vfs.ErrTooBig:       gonfs.NFSStatusFBig,
	vfs.ErrNoSpace:      gonfs.NFSStatusNoSPC,
	vfs.ErrCrossShare:   gonfs.NFSStatusXDev,
	vfs.ErrChanged:      gonfs.NFSStatusNotSync,
	vfs.ErrReadOnly:     gonfs.NFSStatusROFS,
	vfs.ErrQuota:        gonfs.NFSStatusDQuot,
	vfs.ErrIO:           gonfs.NFSStatusIO,
}

// statusOf translates an outcome, if it is known. An unknown one gets no reply,
// not even JUKEBOX: after that a client would call again under a new XID, and
// a command that had gone through would run twice.
func statusOf(err error) (status gonfs.NFSStatus, known bool) {
	if err == nil {
		return gonfs.NFSStatusOk, true
	}
	if errors.Is(err, vfs.ErrDelayed) {
		return gonfs.NFSStatusJukebox, true
	}
	if errors.Is(err, claim.ErrShared) {
		return gonfs.NFSStatusAccess, true
	}
	if r, ok := errors.AsType[refusal](err); ok {
		return gonfs.NFSStatus(r), true
	}
	errno, _ := errors.AsType[vfs.Errno](err)
	status, known = statuses[errno]
	return status, known
}

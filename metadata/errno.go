package metadata

import "fmt"

// Errno is a rank's refusal of an operation. It is a definite answer: the
// operation did not happen. After any other error it may have.
type Errno uint8

// The refusals that reach clients.
const (
	ErrNotFound Errno = iota + 1
	ErrExists
	ErrStale
	ErrAccess
	ErrNotOwner
	ErrNotDir
	ErrIsDir
	ErrNotEmpty
	ErrInvalid
	ErrNameTooLong
	ErrTooManyLinks
	ErrTooBig
	ErrNoSpace
	ErrCrossShare
	ErrChanged
	ErrReadOnly
	ErrIO
	ErrQuota
)

// The refusals that a head deals with itself.
const (
	// ErrAgain means that the rank is preparing for the operation.
	ErrAgain Errno = iota + 64
	// ErrGranted means that another head holds the grant on Reply.Node.
	ErrGranted
	// ErrNoGrant refuses a Write from a head that does not hold the grant.
	ErrNoGrant
	// ErrFenced refuses a command from an incarnation that has ended.
	ErrFenced
	// ErrClaimed means that the lock table of Reply.Node stands in the way of Reply.Intent.
	ErrClaimed
)

// The refusals that ranks deal with among themselves.
const (
	// ErrMoved means that Reply.Rank knows more of the target.
	ErrMoved Errno = iota + 96
	// ErrRemote means that the command needs a loan of Reply.Want.
	ErrRemote
	// ErrBusy means that an inode is on loan, or frozen.
	ErrBusy
	ErrMigrating
	ErrCrowded
)

var errnoText = map[Errno]string{
	ErrNotFound:     "no such file or directory",
	ErrExists:       "file exists",
	ErrStale:        "the file no longer exists",
	ErrAccess:       "permission denied",
	ErrNotOwner:     "operation not permitted",
	ErrNotDir:       "not a directory",
	ErrIsDir:        "is a directory",
	ErrNotEmpty:     "directory not empty",
	ErrInvalid:      "invalid argument",
	ErrNameTooLong:  "name too long",
	ErrTooManyLinks: "too many links",
	ErrTooBig:       "file too large",
	ErrNoSpace:      "no space left",
	ErrCrossShare:   "not in the same share",
	ErrChanged:      "the file has changed",
	ErrReadOnly:     "read-only share",
	ErrIO:           "input/output error",
	ErrQuota:        "the share's quota is used up",
	ErrAgain:        "the rank is busy with the file",
	ErrGranted:      "another head holds the file",
	ErrNoGrant:      "this head does not hold the file",
	ErrFenced:       "this head was silent for too long",
	ErrClaimed:      "another client has the file open",
	ErrMoved:        "the file has moved to another rank",
	ErrRemote:       "the call needs another rank",
	ErrBusy:         "the file is part of a transaction",
	ErrMigrating:    "one of the ranks is busy with another migration",
	ErrCrowded:      "the rank has too many split points",
}

func (e Errno) Error() string {
	if text, ok := errnoText[e]; ok {
		return text
	}
	return fmt.Sprintf("metadata error %d", uint8(e))
}

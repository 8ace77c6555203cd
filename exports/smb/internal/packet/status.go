package packet

import "fmt"

// Status is an NTSTATUS (MS-ERREF, section 2.3).
type Status uint32

func (s Status) Error() string { return fmt.Sprintf("NT status %#08x", uint32(s)) }

// The statuses.
const (
	Success       Status = 0
	Pending       Status = 0x00000103
	NotifyCleanup Status = 0x0000010b
	NotifyEnumDir Status = 0x0000010c

	BufferOverflow Status = 0x80000005
	NoMoreFiles    Status = 0x80000006
	NoMoreEAs      Status = 0x80000012
	InvalidEAName  Status = 0x80000013
	EAInconsistent Status = 0x80000014

	StoppedOnSymlink Status = 0x8000002d

	Unsuccessful           Status = 0xc0000001
	InvalidInfoClass       Status = 0xc0000003
	InfoLengthMismatch     Status = 0xc0000004
	InvalidHandle          Status = 0xc0000008
	InvalidParameter       Status = 0xc000000d
	NoSuchFile             Status = 0xc000000f
	InvalidDeviceRequest   Status = 0xc0000010
	EndOfFile              Status = 0xc0000011
	MoreProcessingRequired Status = 0xc0000016
	InvalidViewSize        Status = 0xc000001f
	AccessDenied           Status = 0xc0000022
	BufferTooSmall         Status = 0xc0000023
	ObjectTypeMismatch     Status = 0xc0000024
	NameInvalid            Status = 0xc0000033
	NameNotFound           Status = 0xc0000034
	NameCollision          Status = 0xc0000035
	PathNotFound           Status = 0xc000003a
	PathSyntaxBad          Status = 0xc000003b
	SharingViolation       Status = 0xc0000043
	EATooLarge             Status = 0xc0000050
	NoEAsOnFile            Status = 0xc0000052
	FileLockConflict       Status = 0xc0000054
	LockNotGranted         Status = 0xc0000055
	DeletePending          Status = 0xc0000056
	InvalidOwner           Status = 0xc000005a
	PrivilegeNotHeld       Status = 0xc0000061
	LogonFailure           Status = 0xc000006d
	InvalidACL             Status = 0xc0000077
	InvalidDescriptor      Status = 0xc0000079
	RangeNotLocked         Status = 0xc000007e
	DiskFull               Status = 0xc000007f
	IntegerOverflow        Status = 0xc0000095
	InsufficientResources  Status = 0xc000009a
	BadImpersonationLevel  Status = 0xc00000a5
	PipeBusy               Status = 0xc00000ae
	FileIsADirectory       Status = 0xc00000ba
	NotSupported           Status = 0xc00000bb
	NetworkNameDeleted     Status = 0xc00000c9
	BadNetworkName         Status = 0xc00000cc
	RequestOutOfSequence   Status = 0xc000042a
	RequestNotAccepted     Status = 0xc00000d0
	NotSameDevice          Status = 0xc00000d4
	PipeEmpty              Status = 0xc00000d9
	InvalidOplockProtocol  Status = 0xc00000e3
	InternalError          Status = 0xc00000e5
	UnexpectedIOError      Status = 0xc00000e9
	DirectoryNotEmpty      Status = 0xc0000101
	NotADirectory          Status = 0xc0000103
	Cancelled              Status = 0xc0000120
	CannotDelete           Status = 0xc0000121
	FileDeleted            Status = 0xc0000123
	FileClosed             Status = 0xc0000128
	DriverRequired         Status = 0xc000019c
	InvalidLockRange       Status = 0xc00001a1
	UserSessionDeleted     Status = 0xc0000203
	DuplicateObjectID      Status = 0xc000022a
	TooManyLinks           Status = 0xc0000265
	NotAReparsePoint       Status = 0xc0000275
	FileNotAvailable       Status = 0xc0000467
	NoPreauthHashOverlap   Status = 0xc05d0000
)

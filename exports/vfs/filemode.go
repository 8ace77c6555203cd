package vfs

import (
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/metadata"
)

var (
	specialBits = map[Mode]fs.FileMode{
		metadata.SetUID: fs.ModeSetuid,
		metadata.SetGID: fs.ModeSetgid,
		metadata.Sticky: fs.ModeSticky,
	}
	typeBits = [...]fs.FileMode{
		Directory:   fs.ModeDir,
		Symlink:     fs.ModeSymlink,
		BlockDevice: fs.ModeDevice,
		CharDevice:  fs.ModeDevice | fs.ModeCharDevice,
		Socket:      fs.ModeSocket,
		FIFO:        fs.ModeNamedPipe,
	}
	// posixTypes are the S_IFMT bits of each type.
	posixTypes = [...]uint32{
		Regular:     syscall.S_IFREG,
		Directory:   syscall.S_IFDIR,
		Symlink:     syscall.S_IFLNK,
		BlockDevice: syscall.S_IFBLK,
		CharDevice:  syscall.S_IFCHR,
		Socket:      syscall.S_IFSOCK,
		FIFO:        syscall.S_IFIFO,
	}
)

// FileMode returns an inode's type and mode as Go has them.
func FileMode(a *Attr) fs.FileMode {
	mode := typeBits[a.Type] | fs.FileMode(a.Mode).Perm()
	for bit, special := range specialBits {
		if a.Mode&bit != 0 {
			mode |= special
		}
	}
	return mode
}

// ModeOf returns the permission bits of one of Go's modes.
func ModeOf(from fs.FileMode) Mode {
	mode := Mode(from.Perm())
	for bit, special := range specialBits {
		if from&special != 0 {
			mode |= bit
		}
	}
	return mode
}

// PosixType returns the bits that stand for a type in st_mode.
func PosixType(t Type) uint32 { return posixTypes[t] }

// TypeOf returns the type in an st_mode, or zero.
func TypeOf(mode uint32) Type { return Type(max(slices.Index(posixTypes[:], mode&syscall.S_IFMT), 0)) }

// TimeOf converts t.
func TimeOf(t time.Time) Time { return metadata.TimeOf(t) }

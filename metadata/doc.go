// Package metadata is the language that heads and ranks speak: attributes,
// operations, replies and the permission rules. It also holds the Client
// through which a head sends them.
//
// The field numbers in this package are stored in Raft logs and in inodes.
// They never change and are never reused.
//
// Locking: a Client is safe for concurrent use. The rest are plain values.
package metadata

// Limits of the namespace.
const (
	MaxName     = 255       // bytes in one name
	MaxTarget   = 4095      // bytes in a symlink
	MaxLinks    = 1<<31 - 1 // names of one inode
	MaxFileSize = 1<<63 - 1
	// MaxInline is the size up to which a file's bytes are kept with its inode.
	MaxInline = 4 << 10
	// MaxPieces is how many separate ranges one Write may carry.
	MaxPieces = 1024
	// MaxListed is how many entries one ReadDir returns at most.
	MaxListed = 4096
	// MaxMapped is how many extents one Map returns at most.
	MaxMapped = 1024
)

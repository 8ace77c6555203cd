package victim

import (
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Op is a call on a disk.
type Op string

const (
	opCreate      Op = "create"
	opOpen        Op = "open"
	opOpenToWrite Op = "open to write"
	opOpenDir     Op = "opendir"
	opReuse       Op = "reuse"
	opLink        Op = "link"
	opRename      Op = "rename"
	opRemove      Op = "remove"
	opRemoveAll   Op = "remove all"
	opMkdir       Op = "mkdir"
	opStat        Op = "stat"
	opList        Op = "list"
	opUsage       Op = "statfs"

	opRead     Op = "read"
	opReadAt   Op = "pread"
	opWrite    Op = "write"
	opWriteAt  Op = "pwrite"
	opSync     Op = "fsync"
	opStatFile Op = "fstat"
	opClose    Op = "close"
)

// descriptor is an open file, counted from 1.
type descriptor int

// Request is a call and its arguments.
type Request struct {
	Op         Op
	File       descriptor
	Path, From string
	Offset     int64
	Size       int
	Data       []byte
}

// Result is its answer.
type Result struct {
	Errno   syscall.Errno
	EOF     bool
	Failure string

	File  descriptor
	Size  int64
	IsDir bool
	Data  []byte
	Names []string
	Usage vfs.DiskUsage
}

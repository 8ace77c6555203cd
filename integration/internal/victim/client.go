package victim

import (
	"errors"
	"io"
	"io/fs"
	"net/rpc"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// remoteFS is the node's end of a Disk.
type remoteFS struct {
	vfs.FS // only for its methods on path names
	disk   *rpc.Client
}

func newRemoteFS(conn io.ReadWriteCloser) *remoteFS {
	return &remoteFS{vfs.NewMem(), rpc.NewClient(conn)}
}

func (r *remoteFS) do(q Request) (a Result, err error) {
	if err := r.disk.Call("Cable.Do", q, &a); err != nil {
		os.Exit(ExitUnplugged) // The test has cut the power, so the node must not go on to handle an error.
	}
	switch {
	case a.Errno != 0:
		err = &fs.PathError{Op: string(q.Op), Path: q.Path, Err: a.Errno}
	case a.EOF:
		err = io.EOF
	case a.Failure != "":
		err = errors.New(a.Failure)
	}
	return a, err
}

func (r *remoteFS) run(q Request) error {
	_, err := r.do(q)
	return err
}

func (r *remoteFS) open(q Request) (vfs.File, error) {
	a, err := r.do(q)
	if err != nil {
		return nil, err
	}
	return &remoteFile{r, a.File, q.Path}, nil
}

func (r *remoteFS) stat(q Request) (vfs.FileInfo, error) {
	a, err := r.do(q)
	if err != nil {
		return nil, err
	}
	return fileInfo{r.PathBase(q.Path), a.Size, a.IsDir}, nil
}

func (r *remoteFS) Create(path string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	return r.open(Request{Op: opCreate, Path: path})
}

func (r *remoteFS) Open(path string, _ ...vfs.OpenOption) (vfs.File, error) {
	return r.open(Request{Op: opOpen, Path: path})
}

func (r *remoteFS) OpenReadWrite(path string, _ vfs.DiskWriteCategory, _ ...vfs.OpenOption) (vfs.File, error) {
	return r.open(Request{Op: opOpenToWrite, Path: path})
}

func (r *remoteFS) OpenDir(path string) (vfs.File, error) {
	return r.open(Request{Op: opOpenDir, Path: path})
}

func (r *remoteFS) ReuseForWrite(from, to string, _ vfs.DiskWriteCategory) (vfs.File, error) {
	return r.open(Request{Op: opReuse, From: from, Path: to})
}

// Lock takes none, because a disk has one cable at a time.
func (r *remoteFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (r *remoteFS) Link(from, to string) error {
	return r.run(Request{Op: opLink, From: from, Path: to})
}

func (r *remoteFS) Rename(from, to string) error {
	return r.run(Request{Op: opRename, From: from, Path: to})
}

func (r *remoteFS) Remove(path string) error    { return r.run(Request{Op: opRemove, Path: path}) }
func (r *remoteFS) RemoveAll(path string) error { return r.run(Request{Op: opRemoveAll, Path: path}) }

func (r *remoteFS) MkdirAll(path string, _ os.FileMode) error {
	return r.run(Request{Op: opMkdir, Path: path})
}

func (r *remoteFS) Stat(path string) (vfs.FileInfo, error) {
	return r.stat(Request{Op: opStat, Path: path})
}

func (r *remoteFS) List(path string) ([]string, error) {
	a, err := r.do(Request{Op: opList, Path: path})
	return a.Names, err
}

func (r *remoteFS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	a, err := r.do(Request{Op: opUsage})
	return a.Usage, err
}

type remoteFile struct {
	fs     *remoteFS
	number descriptor
	path   string
}

func (f *remoteFile) request(op Op) Request { return Request{Op: op, File: f.number, Path: f.path} }

func (f *remoteFile) read(op Op, p []byte, offset int64) (int, error) {
	a, err := f.fs.do(Request{Op: op, File: f.number, Path: f.path, Offset: offset, Size: len(p)})
	return copy(p, a.Data), err
}

func (f *remoteFile) write(op Op, p []byte, offset int64) (int, error) {
	a, err := f.fs.do(Request{Op: op, File: f.number, Path: f.path, Offset: offset, Data: p})
	return int(a.Size), err
}

func (f *remoteFile) Read(p []byte) (int, error)              { return f.read(opRead, p, 0) }
func (f *remoteFile) ReadAt(p []byte, at int64) (int, error)  { return f.read(opReadAt, p, at) }
func (f *remoteFile) Write(p []byte) (int, error)             { return f.write(opWrite, p, 0) }
func (f *remoteFile) WriteAt(p []byte, at int64) (int, error) { return f.write(opWriteAt, p, at) }
func (f *remoteFile) Close() error                            { return f.fs.run(f.request(opClose)) }
func (f *remoteFile) Sync() error                             { return f.fs.run(f.request(opSync)) }
func (f *remoteFile) SyncData() error                         { return f.Sync() }
func (f *remoteFile) Stat() (vfs.FileInfo, error)             { return f.fs.stat(f.request(opStatFile)) }
func (f *remoteFile) SyncTo(int64) (bool, error)              { return false, nil }
func (f *remoteFile) Preallocate(_, _ int64) error            { return nil }
func (f *remoteFile) Prefetch(_, _ int64) error               { return nil }
func (f *remoteFile) Fd() uintptr                             { return vfs.InvalidFd }

type fileInfo struct {
	name  string
	size  int64
	isDir bool
}

func (i fileInfo) Name() string           { return i.name }
func (i fileInfo) Size() int64            { return i.size }
func (i fileInfo) IsDir() bool            { return i.isDir }
func (i fileInfo) Mode() fs.FileMode      { return 0o600 }
func (i fileInfo) ModTime() time.Time     { return time.Time{} }
func (i fileInfo) Sys() any               { return nil }
func (i fileInfo) DeviceID() vfs.DeviceID { return vfs.DeviceID{} }

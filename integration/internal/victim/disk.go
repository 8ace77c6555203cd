package victim

import (
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/rpc"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
)

// syncTime keeps a sync open for long enough that a power cut can fall into it.
const syncTime = time.Millisecond

// Ailment is what is wrong with a disk. The zero value is nothing.
type Ailment struct {
	// Reads, Writes and Syncs are the chances of EIO, for the files whose names end in Suffix.
	// A write that fails is half done.
	Suffix               string
	Reads, Writes, Syncs float64
	// Full means that another program has left only Room bytes. With none, writes get ENOSPC.
	Full bool
	Room uint64
	// Lag is added to each sync.
	Lag time.Duration
}

// Disk is a node's disk, and the kernel's cache of it. It lives in the test, so
// what a killed node wrote and did not sync stays readable, and yet at risk.
type Disk struct {
	ailment atomic.Pointer[Ailment]
	// Failures counts the calls that an ailment has failed.
	Failures atomic.Int64

	// mu guards files, and the state of the Cable that is plugged in. It is held for the whole of each call.
	mu    sync.Mutex
	files *disktest.FS
}

// NewDisk returns an empty disk.
func NewDisk(size uint64) *Disk {
	d := &Disk{files: disktest.New(size)}
	d.Suffer(Ailment{})
	return d
}

// Suffer replaces the disk's ailment.
func (d *Disk) Suffer(a Ailment) { d.ailment.Store(&a) }

// Files returns the disk's files, until the next power cut.
func (d *Disk) Files() *disktest.FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.files
}

// PowerCut keeps about a percentage of the blocks and names that were not synced. No cable may be plugged in.
func (d *Disk) PowerCut(surviving int, seed uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.files = d.files.PowerCut(surviving, seed)
}

// Rot inverts a byte of a file.
func (d *Disk) Rot(path string, offset int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.files.Corrupt(path, offset)
}

// Cable is one process's use of a disk.
type Cable struct {
	disk *Disk
	conn io.Closer

	// These are guarded by the disk's mutex.
	open      map[descriptor]vfs.File
	last      descriptor
	unplugged bool
}

// Plug serves the process at the other end of a connection.
func (d *Disk) Plug(conn io.ReadWriteCloser) (*Cable, error) {
	c := &Cable{disk: d, conn: conn, open: map[descriptor]vfs.File{}}
	server := rpc.NewServer()
	if err := server.Register(c); err != nil {
		return nil, err
	}
	go server.ServeConn(conn)
	return c, nil
}

// Unplug returns once no call of the process can take effect any more.
func (c *Cable) Unplug() {
	c.disk.mu.Lock()
	defer c.disk.mu.Unlock()
	c.unplugged = true
	_ = c.conn.Close()
}

// Do carries out a call.
func (c *Cable) Do(q Request, a *Result) (err error) {
	ailment := c.disk.ailment.Load()
	if q.Op == opSync {
		time.Sleep(syncTime + ailment.Lag)
	}
	c.disk.mu.Lock()
	defer c.disk.mu.Unlock()
	if c.unplugged {
		return io.ErrClosedPipe
	}
	a.Errno = ailment.errno(&q)
	if a.Errno != 0 {
		c.disk.Failures.Add(1)
		if len(q.Data) == 0 {
			return nil
		}
		q.Data = q.Data[:len(q.Data)/2]
	}
	if q.File == 0 {
		err = c.onPath(&q, a)
	} else {
		err = c.onFile(&q, a)
	}
	if ailment.Full {
		a.Usage.AvailBytes = min(a.Usage.AvailBytes, ailment.Room)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		a.Errno = syscall.ENOENT
	case errors.Is(err, io.EOF):
		a.EOF = true
	case err != nil:
		a.Failure = err.Error()
	}
	return nil
}

// errno returns the error with which a call is to fail, or zero.
func (a *Ailment) errno(q *Request) syscall.Errno {
	var chance float64
	switch q.Op {
	case opWrite, opWriteAt:
		chance = a.Writes
		if a.Full && a.Room == 0 {
			return syscall.ENOSPC
		}
	case opSync:
		chance = a.Syncs
	case opReadAt:
		chance = a.Reads
	default:
	}
	if strings.HasSuffix(q.Path, a.Suffix) && rand.Float64() < chance {
		return syscall.EIO
	}
	return 0
}

func (c *Cable) onPath(q *Request, a *Result) (err error) {
	const anyUse = vfs.WriteCategoryUnspecified
	var opened vfs.File
	files := c.disk.files
	switch q.Op {
	case opCreate:
		opened, err = files.Create(q.Path, anyUse)
	case opOpen:
		opened, err = files.Open(q.Path)
	case opOpenToWrite:
		opened, err = files.OpenReadWrite(q.Path, anyUse)
	case opOpenDir:
		opened, err = files.OpenDir(q.Path)
	case opReuse:
		opened, err = files.ReuseForWrite(q.From, q.Path, anyUse)
	case opLink:
		err = files.Link(q.From, q.Path)
	case opRename:
		err = files.Rename(q.From, q.Path)
	case opRemove:
		err = files.Remove(q.Path)
	case opRemoveAll:
		err = files.RemoveAll(q.Path)
	case opMkdir:
		err = files.MkdirAll(q.Path, 0o700)
	case opStat:
		err = a.describe(files.Stat(q.Path))
	case opList:
		a.Names, err = files.List(q.Path)
	default:
		a.Usage, err = files.GetDiskUsage("")
	}
	if opened != nil && err == nil {
		c.last++
		c.open[c.last] = opened
		a.File = c.last
	}
	return err
}

func (c *Cable) onFile(q *Request, a *Result) (err error) {
	var n int
	f := c.open[q.File]
	data := make([]byte, q.Size)
	switch {
	case f == nil:
		return fs.ErrClosed
	case q.Op == opRead:
		n, err = f.Read(data)
	case q.Op == opReadAt:
		n, err = f.ReadAt(data, q.Offset)
	case q.Op == opWrite:
		n, err = f.Write(q.Data)
	case q.Op == opWriteAt:
		n, err = f.WriteAt(q.Data, q.Offset)
	case q.Op == opSync:
		return f.Sync()
	case q.Op == opStatFile:
		return a.describe(f.Stat())
	default:
		delete(c.open, q.File)
		return f.Close()
	}
	a.Size = int64(n)
	a.Data = data[:min(n, len(data))]
	return err
}

func (a *Result) describe(info vfs.FileInfo, err error) error {
	if err != nil {
		return err
	}
	a.Size = info.Size()
	a.IsDir = info.IsDir()
	return nil
}

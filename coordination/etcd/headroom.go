package etcd

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// headroom is the space that is kept allocated past the end of a member's database.
	headroom         = 2 << 20
	headroomInterval = time.Second
)

// keepHeadroom lets the database grow on a disk that another program has filled. etcd
// ends the whole process at its first failed write, and its log is preallocated already.
func keepHeadroom(dir string, used int64) error {
	f, err := os.OpenFile(filepath.Join(dir, "member", "snap", "db"), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, used+headroom), f.Close())
}

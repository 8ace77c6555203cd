package guest

import (
	"sync"

	"github.com/nasd-project/nasd/exports/vfs"
)

// openFiles counts the users of each open file, so that one can outlive its last name.
type openFiles struct {
	mu    sync.Mutex // guards files, and what is in each
	files map[vfs.Inode]*openFile
}

type openFile struct {
	users int
	// nameless means that it has lost its last name, and its rank keeps it for this head.
	nameless bool
}

func newOpenFiles() *openFiles { return &openFiles{files: map[vfs.Inode]*openFile{}} }

func (o *openFiles) empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.files) == 0
}

// use counts a user of a file.
func (o *openFiles) use(ino vfs.Inode) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.files[ino] == nil {
		o.files[ino] = new(openFile)
	}
	o.files[ino].users++
}

// useIfOpen counts a user only of a file that already has one.
func (o *openFiles) useIfOpen(ino vfs.Inode) (open bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.files[ino] == nil {
		return false
	}
	o.files[ino].users++
	return true
}

// release undoes a use, by a user who may have taken the file's last name. It
// reports whether the file is now left with neither a user nor a name.
func (o *openFiles) release(ino vfs.Inode, nameless bool) (unwanted bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.files[ino]
	f.users--
	f.nameless = f.nameless || nameless
	if f.users > 0 {
		return false
	}
	delete(o.files, ino)
	return f.nameless
}

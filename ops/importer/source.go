package importer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path"
	"strings"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/ops/internal/reach"
)

// posixFields has the ACL even for a file without one, so that the file keeps none from the share.
const posixFields = vfs.FieldMode | vfs.FieldACL | vfs.FieldUID | vfs.FieldGID | vfs.FieldAtime | vfs.FieldMtime

var (
	errLost    = errors.New("lost the source")
	errChanged = errors.New("it changed while it was copied")
)

// Source is a tree to import.
type Source interface {
	top(context.Context) (*entry, error)
	// list ends at an error.
	list(ctx context.Context, dir *entry) iter.Seq2[*entry, error]
	open(ctx context.Context, file *entry) (reader, error)
	unmapped() []string
	Close()
}

// reader is a source's regular file.
type reader interface {
	// read returns less than p holds only at the end of the file.
	read(p []byte, offset uint64) (int, error)
	// nextData skips a hole: from the given offset to the one that it returns, there are only zeros.
	nextData(offset uint64) uint64
	stat() (size uint64, mtime vfs.Time, err error)
	close()
}

// noHoles is part of a reader that cannot tell where a file's holes are.
type noHoles struct{}

func (noHoles) nextData(offset uint64) uint64 { return offset }

// entry is a file of the source.
type entry struct {
	// Update has the attributes that the source gives, and the size.
	vfs.Update
	Type   vfs.Type
	Device vfs.Device
	target string // of a symlink

	parent     *entry
	name, path string
	handle     string // an NFS source's
	// number is the file's inode number in its volume, or zero if the source does not say.
	volume, number uint64
	// single is set if it is known to have no other name.
	single bool
	// lostACL is why Update lacks the source's ACL, if it does.
	lostACL error
	// err is why no more than its name is known.
	err error
}

func topEntry() *entry { return &entry{path: "."} }

func (e *entry) child(name string) *entry {
	child := &entry{parent: e, name: name, path: path.Join(e.path, name)}
	if name == "" || strings.ContainsAny(name, "/\x00") {
		child.err = errors.New("the source gave an impossible name")
	}
	return child
}

// identity is the same for all the names of a file. Not every server's numbers are unique, so it has the size and times too.
type identity struct {
	volume, number, size uint64
	mtime, birth         vfs.Time
}

func (e *entry) identity() identity { return identity{e.volume, e.number, e.Size, e.Mtime, e.Birth} }

// loops reports whether a directory is inside itself, as it is on a server that follows symlinks.
func (e *entry) loops() bool {
	for above := e.parent; above != nil && e.number != 0; above = above.parent {
		if above.volume == e.volume && above.number == e.number && above.Mtime == e.Mtime {
			return true
		}
	}
	return false
}

// Login is what an SMB source needs besides its URL.
type Login struct {
	// Password is asked for unless the URL has one.
	Password func() (string, error)
	Accounts Accounts
}

// Open connects to a directory, an nfs:// URL or an smb:// URL.
func Open(ctx context.Context, location string, login Login) (Source, error) {
	scheme, _, isURL := strings.Cut(location, "://")
	if !isURL || strings.Contains(scheme, "/") {
		return openLocal(location)
	}
	u, err := reach.Parse(location)
	switch {
	case err != nil:
		return nil, err
	case u.Scheme == "nfs":
		return openNFS(ctx, u)
	case u.Scheme == "smb":
		return openSMB(ctx, u, login)
	}
	return nil, fmt.Errorf("the source is a directory, nfs:// or smb://, and not %s://", u.Scheme)
}

package vfs

import (
	"bytes"
	"context"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
)

// At format 1 a command knows no spelling but case, and would put a twin beside another. So the head
// looks first, and sends the spelling that is there. A create needs no help: it follows a Resolve.

func (fs *FS) linkAtFormat1(ctx context.Context, who *Caller, op *Link) *Link {
	stored, found := fs.spellingAtFormat1(ctx, who, op.Dir, op.Name, op.Fold)
	if !found {
		return op
	}
	respelled := *op
	respelled.Name = stored
	return &respelled
}

func (fs *FS) renameAtFormat1(ctx context.Context, who *Caller, op *Rename) *Rename {
	stored, found := fs.spellingAtFormat1(ctx, who, op.ToDir, op.ToName, op.Fold)
	if !found {
		return op
	}
	respelled := *op
	if op.ToDir == op.Dir && stored == op.Name {
		respelled.Keep = true // It only changes the spelling, and the command must not take a twin for the target.
	} else {
		respelled.ToName = stored
	}
	return &respelled
}

// spellingAtFormat1 takes an error for a miss, as the command will meet it too.
func (fs *FS) spellingAtFormat1(ctx context.Context, who *Caller, dir Inode, name string, fold bool) (stored string, found bool) {
	if !fold || fs.Format() >= wire.Format2 || !spelling.Varies(name) {
		return "", false
	}
	reply, err := fs.ranks.query(ctx, who.Cred, &metadata.Walk{Dir: dir, Names: []string{name}, Fold: true})
	if err != nil || len(reply.Entries) == 0 {
		return "", false
	}
	stored = reply.Entries[0].Name
	onlyCase := bytes.Equal(spelling.AppendFolded(nil, stored), spelling.AppendFolded(nil, name))
	return stored, !onlyCase
}

package vfs

import (
	"context"
	"errors"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// holds reports whether the head may buffer and answer for f. It needs f.mu.
func (fs *FS) holds(f *file) bool { return fs.meta.Good(f.grant) && f.committed.Links > 0 }

// releaseGrant stops using f's grant, which the next round returns. It needs f.mu.
func (fs *FS) releaseGrant(f *file) {
	if f.grant != 0 {
		fs.meta.Release(f.grant)
		f.grant = 0
	}
}

func (fs *FS) dropGrant(f *file) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fs.releaseGrant(f)
}

// alone runs do with f's buffered writes committed and new ones held back.
func (fs *FS) alone(ctx context.Context, f *file, do func() (*Reply, error)) (*Reply, error) {
	f.gate.Lock()
	defer f.gate.Unlock()
	if err := fs.drain(ctx, f); err != nil {
		return new(Reply), err
	}
	return do()
}

// uncontested repeats a command until no other head's grant, and no other client's claim, stands in its way.
func (fs *FS) uncontested(ctx context.Context, who *Caller, command func() (*Reply, error)) (*Reply, error) {
	for {
		reply, err := command()
		switch contested := &reply.Node.After; {
		case errors.Is(err, metadata.ErrClaimed):
			_, err = fs.Claim(ctx, who, contested.Inode, who.contention(contested.Inode, reply.Intent, Range{}))
			if errors.Is(err, ErrStale) {
				err = nil
			} else if errors.Is(err, claim.ErrShared) && reply.Intent == claim.Replacing {
				err = ErrAccess // as Windows answers
			}
		case !errors.Is(err, metadata.ErrGranted):
			return reply, err
		case fs.foreign(contested):
			to := metadata.Grant{Head: fs.meta.Head(), Epoch: fs.meta.Hold()}
			err = fs.recallFrom(ctx, contested, to)
			fs.meta.Release(to.Epoch)
		default:
			err = nil
		}
		if err != nil {
			return new(Reply), err
		}
	}
}

func (fs *FS) recallFrom(ctx context.Context, a *Attr, to metadata.Grant) error {
	_, err := fs.meta.Do(ctx, metadata.Request{Op: &metadata.Recall{Inode: a.Inode, Holder: a.Grant, To: to}})
	return err
}

// Fence makes sure that nothing which another head has yet to commit ever is.
func (fs *FS) Fence(ctx context.Context, head id.Node) error {
	_, err := fs.meta.Do(ctx, metadata.Request{Op: &metadata.Fence{Head: metadata.Grant{Head: head}}})
	return err
}

// foreign reports whether another head may know more of an inode than a says.
func (fs *FS) foreign(a *Attr) bool { return a.Grant.Head != 0 && a.Grant.Head != fs.meta.Head() }

func (fs *FS) acquire(ctx context.Context, f *file) error {
	if !fs.meta.Good(fs.meta.Epoch()) {
		if err := fs.meta.Renew(ctx); err != nil {
			return err
		}
	}
	_, err := fs.uncontested(ctx, nil, func() (*Reply, error) {
		f.gate.Lock()
		defer f.gate.Unlock()
		f.mu.Lock()
		held := fs.holds(f)
		if f.committed.Links == 0 {
			f.committed.Version = 0 // It may be back from the trash.
		}
		f.mu.Unlock()
		if held {
			return new(Reply), nil // Another write got it first.
		}
		// What was buffered under a lost grant must fail before a new one exists.
		if err := fs.drain(ctx, f); err != nil {
			return new(Reply), err
		}
		epoch := fs.meta.Hold()
		reply, err := fs.meta.Do(ctx, metadata.Request{From: metadata.Grant{Epoch: epoch}, Op: &metadata.Acquire{Inode: f.inode}})
		f.mu.Lock()
		defer f.mu.Unlock()
		fs.releaseGrant(f)
		f.grant, f.renewed = epoch, time.Now()
		if err == nil {
			f.learn(&reply.Node.After)
		} else {
			fs.releaseGrant(f)
		}
		return reply, err
	})
	return err
}

// Recall serves a rank's recall.
func (fs *FS) Recall(ctx context.Context, op *metadata.Recall) error {
	ino, to := op.Inode, op.To
	if op.Break.Holder.Head != 0 {
		return fs.hear(ctx, ino, op.Break)
	}
	f := fs.files.pin(ino)
	defer fs.files.unpin(f)
	if to.Head == 0 {
		return fs.drain(ctx, f)
	}
	_, err := fs.alone(ctx, f, func() (*Reply, error) {
		fs.dropGrant(f)
		// A HandOver given up on could land after the next Acquire.
		return fs.meta.Do(fs.life, metadata.Request{Op: &metadata.HandOver{Inode: ino, To: to}})
	})
	if errors.Is(err, ErrStale) {
		return nil
	}
	return err
}

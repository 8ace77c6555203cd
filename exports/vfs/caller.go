package vfs

import (
	"time"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Role is documented where it is declared.
type Role = metadata.Role

// Caller is who makes a call.
type Caller struct {
	Cred     Cred
	ReadOnly bool
	// Share is the one that the call came through, whose rules hold for the inodes that it makes.
	Share *Share
	// Hold is a file that the caller has open, and that outlives its last name until LetGo.
	Hold Inode
	// Call, if set, makes a retransmission get the first answer.
	Call CallID
	// Via is the handle through which the call is made. Its rights were checked when it was opened.
	Via *Handle
	// ParentLease, for a call without Via, is the caller's lease on the directory that it changes.
	ParentLease claim.ParentKey
	// Lasting commands go on when their context ends, so that their outcome is known.
	Lasting bool
	// Patience, if set, is how long the call waits for a lease before it fails with ErrDelayed.
	Patience time.Duration
	// OnWait, if set, is called whenever the call has to wait for another client.
	OnWait func()
	// Message, if set, holds the data of a Write, which may share it in place of making a copy.
	Message *buffer.Buffer
}

// mayUse reports whether the caller may read or write a file's data.
func (who *Caller) mayUse(a *Attr, want Access) bool {
	return who.Via != nil || a.PermitsIO(&who.Cred, want)
}

// contention describes what the caller means to do, for a lock table to judge.
func (who *Caller) contention(ino Inode, intent claim.Intent, span Range) *claim.Contend {
	c := who.Via.via().Contention(ino, intent)
	c.Range = claim.Range(span)
	return c
}

func (who *Caller) noteWait() {
	if who.OnWait != nil {
		who.OnWait()
	}
}

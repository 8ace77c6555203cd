// Package claim is the lock table of one file: its opens with their share modes,
// its leases and its byte-range locks, for every protocol and head. A rank stores
// it with the inode, so it survives a change of leader and moves with its subtree.
//
// Invariants:
//   - No two opens, and no two owners' locks, conflict.
//   - A lease's State is never less than what its client may be caching.
//   - A break stays in the table until its head has passed it on, so whoever
//     meets it next can finish what another began.
//
// Everything here is pure, and needs no locks.
package claim

import (
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

// The limits of one file's table.
const (
	MaxOpens = 4096
	MaxLocks = 4096
)

// Use is a set of the things that opens share or deny.
type Use uint8

// The uses.
const (
	Read Use = 1 << iota
	Write
	Delete
)

// Number tells an open from the others of its file. Zero is none.
type Number uint32

// NumberBits is the width of a Number.
const NumberBits = 24

// Holder is the incarnation of a head that has an open. It is zero while none has.
type Holder struct {
	Head  id.Node
	Epoch id.Epoch
}

// Durability is what an open outlasts.
type Durability uint8

const (
	// Durable opens outlast their connection while they have a handle lease.
	Durable Durability = iota + 1
	// Persistent ones always do.
	Persistent
	// Resilient ones always do too, but nobody waits for their clients to answer a break. They need format 2.
	Resilient
)

// Name is one of a file's names.
type Name struct {
	Dir  id.Inode
	Name string
}

// Owner is who has a lock: an open, or else a process on an NFS client.
type Owner struct {
	Open    Number
	Client  netip.Addr
	Host    string
	Process string
}

// Open is a file that a client holds open.
type Open struct {
	Owner
	Holder       Holder
	User         string
	Uses, Denies Use
	// Passive opens touch no data, and so disturb no lease.
	Passive       bool
	Lease         Key
	Name          Name
	DeleteOnClose bool
	// Deleter is who it acts as, if it uses Delete.
	Deleter Credential

	Durability Durability
	Timeout    time.Duration
	// Expires is set while it is parked, waiting for its client to come back.
	Expires Instant
	// Dirty means that its head may hold the only copy of acknowledged writes.
	Dirty bool
	// Token is the client's own name for it, and Context what else its head needs to resume it.
	Token, Context string
	// Sequences tell a lock call that is sent again from a new one.
	Sequences string
}

// Instant is milliseconds since 1970.
type Instant int64

// Table is all the claims on a file.
type Table struct {
	Opens  []Open
	Leases []Lease
	Locks  []Lock
	// Pending are the names that each go when their last open closes. They need format 2.
	Pending []PendingDelete
	// Doomed stands in for Pending at format 1: the one name that goes when the file's last open closes.
	Doomed Name
}

// Kinds is what a table holds, as far as a call must know before it reads the table.
type Kinds uint8

// The kinds.
const (
	Any Kinds = 1 << iota
	Locked
	Cached
	WritesCached
	ReadsDenied
	WritesDenied
	Doomed
)

// Summary is what an inode's attributes say of its table.
type Summary struct {
	// Serial counts the table's changes.
	Serial uint64
	Kinds  Kinds
}

// Has reports whether the table has any of the kinds.
func (s Summary) Has(kinds Kinds) bool { return s.Kinds&kinds != 0 }

// Kinds sums the table up.
func (t *Table) Kinds() (kinds Kinds) {
	note := func(kind Kinds, present bool) {
		if present {
			kinds |= kind | Any
		}
	}
	for i := range t.Opens {
		o := &t.Opens[i]
		note(Any, true)
		note(ReadsDenied, o.Denies&Read != 0 && o.Host == "")
		note(WritesDenied, o.Denies&Write != 0 && o.Host == "")
	}
	for _, l := range t.Leases {
		note(Cached, l.State != 0)
		note(WritesCached, l.State&CacheWrites != 0)
	}
	note(Locked, len(t.Locks) > 0)
	note(Doomed, t.fileDoomed() || len(t.Pending) > 0)
	return kinds
}

// Open returns an open, or nil.
func (t *Table) Open(number Number) *Open {
	return find(t.Opens, func(o *Open) bool { return o.Open == number })
}

// Lease returns a lease, or nil.
func (t *Table) Lease(key Key) *Lease {
	return find(t.Leases, func(l *Lease) bool { return l.Key == key })
}

func find[T any](all []T, matches func(*T) bool) *T {
	for i := range all {
		if matches(&all[i]) {
			return &all[i]
		}
	}
	return nil
}

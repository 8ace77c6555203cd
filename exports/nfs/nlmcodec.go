package nfs

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/cespare/xxhash/v2"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	maxNetObject = 1024
	// maxHostName is how much of the name that a client gives itself is kept in a lock table.
	maxHostName = 64
	// svidSize is that of a process's number, with which a claim.Owner's Process begins.
	svidSize = 4
)

// lockCall is the arguments that the lock procedures share. It outlives its call if it has to wait.
type lockCall struct {
	peer, local netip.AddrPort
	oneWay      bool
	// id keeps a late copy of a call from undoing the calls that followed it.
	id vfs.CallID

	cookie []byte
	// encoded is the nlm4_lock as it was sent.
	encoded []byte
	lock    claim.Lock
	// handle lies in the call's buffer. Admitting the call replaces it with inode and who.
	handle []byte
	inode  vfs.Inode
	who    vfs.Caller
}

// readHost reads the name that a client gives itself.
func readHost(r *xdr.Reader) string {
	host := r.Opaque(maxNetObject)
	return cmp.Or(string(host[:min(len(host), maxHostName)]), "-")
}

// readOwner reads the fields with which a lock and a share begin. The owner's handle may be
// long, so only its hash is kept.
func (l *lockCall) readOwner(r *xdr.Reader) {
	host := readHost(r)
	l.handle = r.Opaque(maxNetObject)
	process := xxhash.Sum64(r.Opaque(maxNetObject))
	l.lock.Owner = claim.Owner{
		Client:  l.peer.Addr(),
		Host:    host,
		Process: string(binary.BigEndian.AppendUint64(nil, process)),
	}
}

// readLock reads nlm4_lock. It knows a process by its number and the address that it called, because
// some clients vary the owner's handle. The number alone would not do: Linux counts its owners from
// zero for each server address.
func (l *lockCall) readLock(r *xdr.Reader) {
	start := r.Rest
	l.readOwner(r)
	svid := r.Fixed(svidSize)
	l.lock.Owner.Process = string(svid) + string(l.local.Addr().Unmap().AsSlice())
	l.lock.Range = readLockRange(r)
	l.encoded = bytes.Clone(start[:len(start)-len(r.Rest)])
}

// readLockRange reads a range, in which a length of zero means to the end. The last
// byte that a file could have is left out, so that every union of ranges has a length.
func readLockRange(r *xdr.Reader) (span claim.Range) {
	span.Offset = r.Uint64()
	span.Length = r.Uint64()
	toEnd := math.MaxUint64 - span.Offset
	if span.Length == 0 || !span.Valid() {
		span.Length = toEnd
	}
	span.Length = min(span.Length, toEnd)
	return span
}

// putHolder writes nlm4_holder.
func putHolder(w *xdr.Writer, l claim.Lock) {
	var svid [svidSize]byte
	copy(svid[:], l.Owner.Process)
	offset := min(l.Range.Offset, math.MaxInt64)
	length := l.Range.Length
	if length > math.MaxInt64-offset {
		length = 0 // to the end
	}
	w.Bool(l.Exclusive)
	w.Bytes = append(w.Bytes, svid[:]...)
	w.Opaque(nil) // the owner's handle
	w.Uint64(offset)
	w.Uint64(length)
}

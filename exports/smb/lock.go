package smb

import (
	"cmp"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

const (
	lockShared = 1 << iota
	lockExclusive
	lockRelease
	_
	lockAtOnce
)

// lock follows MS-SMB2, section 3.3.5.14.
func (r *request) lock() error {
	const elementSize = 24
	count := int(r.in.U16())
	sequence := r.in.U32()
	id := r.in.FileID()
	elements := packet.Reader{Message: r.in.Bytes(count * elementSize)}
	if count == 0 {
		return packet.InvalidParameter
	}
	o, err := r.findFile(id)
	switch {
	case err != nil:
		return err
	case o.kind == vfs.Directory:
		return packet.InvalidDeviceRequest
	case o.Access&dataRights == 0:
		return packet.AccessDenied
	}
	number := o.data.Open.Open
	var once claim.Sequence
	// Only a client that can reconnect, or has other channels, repeats a lock request.
	mayRepeat := (o.data.Durable() || r.conn.capabilities&capMultiChannel != 0) && r.conn.Dialect > packet.SMB202
	bucket := sequence >> 4
	if mayRepeat && bucket <= claim.SequenceBuckets {
		once = claim.Sequence{Bucket: uint8(bucket), Number: uint8(sequence & 15)}
	}
	take := &claim.LockRanges{Open: number, Sequence: once}
	release := &claim.UnlockRanges{Open: number, Sequence: once}
	waits := false
	for ; count > 0 && err == nil; count-- {
		span := claim.Range{Offset: elements.U64(), Length: elements.U64()}
		flags := elements.U32()
		elements.Skip(4) // Reserved
		kind := flags &^ lockAtOnce
		waits = flags == kind
		switch {
		case flags == lockRelease && take.Locks == nil:
			release.Ranges = append(release.Ranges, span)
		case kind != lockShared && kind != lockExclusive || release.Ranges != nil || waits && len(elements.Message) > elementSize:
			err = packet.InvalidParameter
		case !span.Valid():
			err = packet.InvalidLockRange
		default:
			take.Locks = append(take.Locks, claim.Lock{Owner: o.data.Open.Owner, Range: span, Exclusive: kind == lockExclusive})
		}
	}
	stop := r.endsWith(o, packet.RangeNotLocked)
	defer stop()
	switch {
	case release.Ranges != nil: // Those before a bad element are released.
		_, refusal := r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, release)
		err = cmp.Or(refusal, err)
	case err != nil:
	case waits:
		err = r.server.fs.AwaitLock(r.ctx, &r.who, o.data.Inode, take)
	default:
		_, err = r.server.fs.Claim(r.ctx, &r.who, o.data.Inode, take)
	}
	return cmp.Or(err, r.putEmptyReply())
}

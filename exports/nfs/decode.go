package nfs

import (
	"math"
	"time"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

// time_how
const (
	dontChange = iota
	setToServerTime
	setToClientTime
)

// unset is what some clients send for an owner or a mode that they mean to leave.
const unset = math.MaxUint32

// text reads a string that may have up to limit bytes. A longer one is cut to one byte
// over, so that the file system still refuses it as too long.
func (r *request) text(limit int) string {
	b := r.Args.Opaque(rpc.MaxPayload)
	return string(b[:min(len(b), limit+1)])
}

func (r *request) name() string { return r.text(vfs.MaxName) }

// time reads nfstime3.
func (r *request) time() vfs.Time {
	return vfs.Time{Sec: int64(r.Args.Uint32()), Nsec: r.Args.Enum(uint32(time.Second) - 1)}
}

// update reads sattr3.
func (r *request) update() (u vfs.Update) {
	optional := func(field vfs.Field) uint32 {
		if r.Args.Bool() {
			if value := r.Args.Uint32(); value != unset {
				u.Set |= field
				return value
			}
		}
		return 0
	}
	timestamp := func(given, now vfs.Field) (t vfs.Time) {
		switch r.Args.Enum(setToClientTime) {
		case setToClientTime:
			u.Set |= given
			t = r.time()
		case setToServerTime:
			u.Set |= now
		case dontChange:
		}
		return t
	}
	u.Mode = vfs.Mode(optional(vfs.FieldMode)) & vfs.ModeMask
	u.UID = vfs.UID(optional(vfs.FieldUID))
	u.GID = vfs.GID(optional(vfs.FieldGID))
	if r.Args.Bool() {
		u.Set |= vfs.FieldSize
		u.Size = r.Args.Uint64()
	}
	u.Atime = timestamp(vfs.FieldAtime, vfs.FieldAtimeNow)
	u.Mtime = timestamp(vfs.FieldMtime, vfs.FieldMtimeNow)
	return u
}

package metadata

import (
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Time is a file timestamp. It is wider than 64 bits of nanoseconds, because
// Windows can set dates that those do not reach.
type Time struct {
	Sec  int64 // since 1970
	Nsec uint32
}

// TimeOf converts t.
func TimeOf(t time.Time) Time { return Time{t.Unix(), uint32(t.Nanosecond())} }

// Std converts t.
func (t Time) Std() time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }

// Before reports whether t is earlier than u.
func (t Time) Before(u Time) bool { return t.Sec < u.Sec || t.Sec == u.Sec && t.Nsec < u.Nsec }

// After returns t, nudged past previous if it is the same or slightly earlier.
// Clients detect a change by a new timestamp, so two changes must never share
// one, although they may share a Raft entry or come from different clocks.
func (t Time) After(previous Time) Time {
	if previous.Before(t) || previous.Sec > t.Sec+1 {
		return t
	}
	return TimeOf(previous.Std().Add(time.Nanosecond))
}

// Fields implements wire.Message.
func (t *Time) Fields(c *wire.Codec) {
	wire.Int(c, 1, &t.Sec)
	wire.Uint(c, 2, &t.Nsec)
}

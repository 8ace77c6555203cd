package smb

import (
	"sync/atomic"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// settings are what SET_INFO has changed about an open itself, and not about its file.
type settings struct {
	// mode, if set, takes the place of the modes among the open's options.
	mode atomic.Pointer[options]
	// keepsChangeTime is Open.UserSetChangeTime of MS-FSA.
	keepsChangeTime atomic.Bool
}

func (r *request) setPosition(o *open, in *packet.Reader) error {
	position := in.U64()
	if int64(position) < 0 {
		return packet.InvalidParameter
	}
	o.moveTo(position)
	return nil
}

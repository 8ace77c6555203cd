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

// mode returns an open's FileModeInformation.
func (o *open) mode() options {
	if set := o.settings.mode.Load(); set != nil {
		return *set
	}
	return o.Options & optModes
}

// setMode follows MS-FSA, section 2.1.5.15.7. Of the modes, only write-through has an effect.
func (r *request) setMode(o *open, in *packet.Reader) error {
	const (
		sequential  options = 0x4
		unbuffered  options = 0x8
		synchronous options = 0x10 | 0x20 // with alerts, or without
	)
	given := options(in.U32())
	current := o.mode()
	settable := optWriteThrough | sequential | synchronous
	if given&^settable != 0 || given&synchronous == synchronous || (given&synchronous == 0) != (current&synchronous == 0) {
		return packet.InvalidParameter
	}
	settable &^= packet.If(current&unbuffered != 0, optWriteThrough)
	o.settings.mode.Store(new(current&^settable | given&settable))
	return nil
}

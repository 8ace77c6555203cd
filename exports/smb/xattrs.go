package smb

import (
	"errors"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
)

// parseXattrs reads FileFullEaInformation (MS-FSCC, section 2.4.15).
func parseXattrs(data []byte) (all vfs.Xattrs, err error) {
	// Each entry starts with the offset of the next, which is zero in the last.
	for next := len(data); next != 0; data = data[next:] {
		in := packet.Reader{Message: data}
		next = int(in.U32())
		in.Skip(1) // Flags
		nameSize := in.U8()
		valueSize := in.U16()
		name := string(in.Bytes(int(nameSize)))
		in.Skip(1) // the name's terminator
		value := string(in.Bytes(int(valueSize)))
		all = append(all, vfs.Xattr{Name: name, Value: value})
		switch {
		case in.Bad || next != 0 && (next < in.At || next > len(data)):
			return nil, packet.EAInconsistent
		case name == "" || strings.ContainsFunc(name, forbiddenInXattrName):
			return nil, packet.InvalidEAName
		}
	}
	if all.Size() > vfs.MaxXattrs {
		return nil, packet.EATooLarge
	}
	return all, nil
}

func forbiddenInXattrName(r rune) bool { return r < ' ' || strings.ContainsRune(`"*+,/:;<=>?[\]|`, r) }

func (r *request) setXattrs(o *open, in *packet.Reader) error {
	changes, err := parseXattrs(in.Message)
	if err != nil {
		return err
	}
	if o.stream != "" {
		return packet.InvalidParameter
	}
	err = r.update(o, vfs.Update{Set: vfs.FieldXattrs, Xattrs: changes})
	if errors.Is(err, vfs.ErrTooBig) {
		return packet.EATooLarge
	}
	return err
}

// putXattrs gives the attributes that the request names, or else goes on after the last that this open was given.
func (q *query) putXattrs() error {
	const restart, single = 1, 2
	all, err := q.server.fs.Xattrs(q.ctx, q.open.file.Inode)
	if err != nil {
		return err
	}
	if all == nil {
		return packet.NoEAsOnFile
	}
	o := q.open
	o.stateful.Lock()
	defer o.stateful.Unlock()
	o.xattrsGiven = min(packet.If(q.flags&restart == 0 && q.input == nil, o.xattrsGiven), len(all))
	all = pickXattrs(all, q.input)[o.xattrsGiven:]
	if len(all) == 0 {
		return packet.NoMoreEAs
	}
	list := entryList{unit: 4}
	for _, x := range all {
		if !list.fits(9+len(x.Name)+len(x.Value), q.limit) {
			q.setStatus(packet.BufferOverflow)
			break
		}
		list.begin()
		list.U16(uint16(len(x.Name))<<8, uint16(len(x.Value)))
		list.Raw([]byte(x.Name + "\x00" + x.Value))
		o.xattrsGiven++
		if q.flags&single != 0 {
			break
		}
	}
	q.data = list.Writer
	if list.Len() == 0 {
		return packet.BufferTooSmall
	}
	if q.reply.header.Status == packet.Success && q.flags&single == 0 {
		o.xattrsGiven = 0 // Some clients never ask to start again.
	}
	return nil
}

// pickXattrs picks the attributes in a FileGetEaInformation list, if there is one.
func pickXattrs(all vfs.Xattrs, list []byte) (picked vfs.Xattrs) {
	if list == nil {
		return all
	}
	values := map[string]string{}
	for _, x := range all {
		values[strings.ToUpper(x.Name)] = x.Value
	}
	for next := len(list); next > 0 && next <= len(list); list = list[min(next, len(list)):] {
		in := packet.Reader{Message: list}
		next = int(in.U32())
		name := string(in.Bytes(int(in.U8())))
		picked = append(picked, vfs.Xattr{Name: name, Value: values[strings.ToUpper(name)]})
		if next < in.At {
			break
		}
	}
	return picked
}

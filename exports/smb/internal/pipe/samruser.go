package pipe

import (
	"bytes"
	"math"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/metadata/acl"
)

// never is the time of an event that is not to come.
const never = math.MaxInt64

// user is the user of a handle.
type user struct {
	*account.Owner
	rid rid
}

func (h *Host) resolveUser(of handle) (u user, status uint32) {
	p, status := h.resolve(of, userObject)
	uid, _ := p.sid.In(acl.UnixUsers)
	return user{h.Accounts.ByUID(uid), of.rid}, status
}

func (u user) primaryGroup() uint32 {
	const none = 513 // as on Windows
	if u.GID > maxID {
		return none
	}
	return uint32(groupRID(u.GID))
}

func listGroupsOf(h *Host, in *decoder, out *encoder) {
	u, status := h.resolveUser(in.handle())
	if status != 0 {
		out.result(0, status)
		return
	}
	rids := h.groupsOf(u.Owner)
	out.pointer(func() { out.array(len(rids), func(i int) { out.words(uint32(rids[i]), groupAttributes) }) })
	out.result(0)
}

// describeUser serves the classes of section 2.2.6 that can be read. All that nasd does not keep is empty.
func describeUser(h *Host, in *decoder, out *encoder) {
	const (
		general, preferences, logon, hours, accountInfo, names, accountName, fullName = 1, 2, 3, 4, 5, 6, 7, 8
		primaryGroup, home, script, profile, comment, workstations                    = 9, 10, 11, 12, 13, 14
		control, expires, parameters, all                                             = 16, 17, 20, 21
	)
	u, status := h.resolveUser(in.handle())
	class := in.U16()
	if status != 0 {
		out.result(0, status)
		return
	}
	var info func()
	switch class {
	case general:
		info = func() { u.putGeneral(out) }
	case logon:
		info = func() { u.putLogon(out) }
	case accountInfo:
		info = func() { u.putAccount(out) }
	case all:
		info = func() { u.putAll(out) }
	case preferences:
		info = func() {
			out.emptyTexts(2)
			out.U16(0, 0)
		}
	case hours:
		info = func() { putLogonHours(out) }
	case names:
		info = func() { out.countedTexts(u.Name, "") }
	case accountName:
		info = func() { out.countedText(u.Name) }
	case primaryGroup:
		info = func() { out.words(u.primaryGroup()) }
	case home:
		info = func() { out.emptyTexts(2) }
	case fullName, script, profile, comment, workstations, parameters:
		info = func() { out.emptyTexts(1) }
	case control:
		info = func() { out.words(userControl) }
	case expires:
		info = func() { out.times(never) }
	}
	out.information(class, info, invalidClass)
}

func (u user) putGeneral(out *encoder) {
	out.countedTexts(u.Name, "")
	out.words(u.primaryGroup())
	out.emptyTexts(2)
}

func (u user) putLogon(out *encoder) {
	out.countedTexts(u.Name, "")
	out.words(uint32(u.rid), u.primaryGroup())
	out.emptyTexts(5)
	out.times(0, 0, 0, 0, never) // the last logon, logoff and new password, and when that can and must change
	putLogonHours(out)
	out.U16(0, 0) // failed and good logons
	out.words(userControl)
}

func (u user) putAccount(out *encoder) {
	out.countedTexts(u.Name, "")
	out.words(uint32(u.rid), u.primaryGroup())
	out.emptyTexts(6)
	out.times(0, 0) // the last logon and logoff
	putLogonHours(out)
	out.U16(0, 0)       // failed and good logons
	out.times(0, never) // the last new password, and the account's end
	out.words(userControl)
}

func (u user) putAll(out *encoder) {
	const readableFields = 0x00ffffff // all but the secrets

	out.times(0, 0, 0, never, 0, never) // the last logon, logoff and new password, the account's end, and when the password can and must change
	out.countedText(u.Name)
	out.emptyTexts(12)
	out.words(0, 0) // no security descriptor
	out.words(uint32(u.rid), u.primaryGroup(), userControl, readableFields)
	putLogonHours(out)
	out.U16(0, 0, 0, 0) // failed and good logons, country and code page
	out.Zeros(4)        // flags of the secrets
}

// putLogonHours allows every hour of the week.
func putLogonHours(out *encoder) {
	const hours, room = 7 * 24, 1260
	out.words(hours)
	out.pointer(func() {
		out.words(room, 0, hours/8)
		out.Raw(bytes.Repeat([]byte{0xff}, hours/8))
	})
}

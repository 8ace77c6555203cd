package pipe

import (
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The operations of MS-SAMR that read, by number. There are two domains: BUILTIN and accountDomain.
var samr = map[uint16]operation{
	0:  connect,
	1:  closeHandle,
	3:  describeSecurity,
	5:  lookUpDomain,
	6:  listDomains,
	7:  openDomain,
	8:  describeDomain,
	11: enumerate(groupObject),
	13: enumerate(userObject),
	15: enumerate(aliasObject),
	16: listAliasesOf,
	17: lookUpAccountNames,
	18: lookUpRIDs,
	19: openAccount(groupObject),
	20: describeGroup,
	25: listGroupMembers,
	27: openAccount(aliasObject),
	28: describeAlias,
	33: listAliasMembers,
	34: openAccount(userObject),
	36: describeUser,
	39: listGroupsOf,
	40: display,
	41: findInDisplay,
	44: describePasswordRules,
	46: describeDomain,
	47: describeUser,
	48: display,
	49: findInDisplay,
	51: display,
	56: describePasswordRules,
	57: connect,
	62: connect,
	64: connectWithRevision,
	65: translateRID,
}

const (
	moreEntries  = 0x00000105
	noSuchUser   = 0xc0000064
	noSuchGroup  = 0xc0000066
	noSuchDomain = 0xc00000df
	noSuchAlias  = 0xc0000151

	invalidHandle = uint32(packet.InvalidHandle)
	invalidClass  = uint32(packet.InvalidInfoClass)
)

// object is what a handle stands for.
type object uint32

const (
	serverObject object = iota + 1
	domainObject
	userObject
	groupObject
	aliasObject
)

// missing is the status for an account that does not exist.
var missing = map[object]uint32{userObject: noSuchUser, groupObject: noSuchGroup, aliasObject: noSuchAlias}

// handle says all that there is to know of it, so the server keeps none. A forged one gains
// nothing, since every user may read every object.
type handle struct {
	object  object
	builtin bool
	rid     rid
}

func (d *decoder) handle() handle {
	d.word() // its attributes
	h := handle{object: object(d.word()), builtin: d.word() != 0, rid: rid(d.word())}
	d.word()
	return h
}

// opened ends a call that opens a handle.
func (e *encoder) opened(h handle, status uint32) {
	h = packet.If(status == 0, h)
	e.result(0, uint32(h.object), packet.If[uint32](h.builtin, 1), uint32(h.rid), 0, status)
}

func (h handle) domain() acl.SID {
	if h.builtin {
		return acl.Builtin
	}
	return accountDomain
}

func connect(_ *Host, _ *decoder, out *encoder) { out.opened(handle{object: serverObject}, 0) }

func connectWithRevision(h *Host, in *decoder, out *encoder) {
	const version, revision, features = 1, 3, 0
	out.words(version, version, revision, features)
	connect(h, in, out)
}

func listDomains(h *Host, in *decoder, out *encoder) {
	in.handle()
	domains := []entry{{name: h.Name}, {name: "Builtin"}}
	putPage(out, domains, in.word(), len(domains))
}

func lookUpDomain(h *Host, in *decoder, out *encoder) {
	in.handle()
	switch name := in.countedText(); {
	case strings.EqualFold(name, h.Name):
		out.sid(accountDomain)
	case strings.EqualFold(name, builtinName):
		out.sid(acl.Builtin)
	default:
		out.result(0, noSuchDomain)
		return
	}
	out.result(0)
}

func openDomain(_ *Host, in *decoder, out *encoder) {
	in.handle()
	in.word() // DesiredAccess
	sid := in.sid()
	domain := handle{object: domainObject, builtin: sid == acl.Builtin}
	out.opened(domain, packet.If[uint32](sid != domain.domain(), noSuchDomain))
}

func describeDomain(h *Host, in *decoder, out *encoder) {
	const password, general, logoff, comment, ownName, replica, role, modified, state, lockout = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
	const enabled, primary = 1, 3
	const forever = 1 << 63 // the longest interval, which is negative
	domain := in.handle()
	class := in.U16()
	if domain.object != domainObject {
		out.result(0, invalidHandle)
		return
	}
	name := h.principalOf(domain.domain()).name
	count := func(of object) uint32 { return uint32(len(entriesOf(h.Accounts, domain, of))) }
	out.information(class, map[uint16]func(){
		password: func() {
			out.words(0, 0)
			out.times(forever, 0)
		},
		general: func() {
			out.times(forever)
			out.countedTexts("", name, "")
			out.times(0)
			out.words(enabled, primary, 1, count(userObject), count(groupObject), count(aliasObject))
		},
		logoff:  func() { out.times(forever) },
		comment: func() { out.countedText("") },
		ownName: func() { out.countedText(name) },
		replica: func() { out.countedText("") },
		role:    func() { out.words(primary) },
		state:   func() { out.words(enabled) },
		modified: func() {
			out.Align(8)
			out.times(0, 0)
		},
		lockout: func() {
			out.Align(8)
			out.times(0, 0)
			out.U16(0)
		},
	}[class], invalidClass)
}

// describePasswordRules gives no least length and no properties.
func describePasswordRules(_ *Host, _ *decoder, out *encoder) { out.result(0, 0, 0) }

// describeSecurity is for NetUserGetInfo, which reads from this whether a user may change its password.
func describeSecurity(_ *Host, _ *decoder, out *encoder) {
	readable := acl.New(acl.Present, acl.Entry{SID: acl.Authenticated, Mask: acl.ReadControl})
	data := acl.Descriptor{Owner: acl.Administrators, Group: acl.Administrators, ACL: readable}.Encode()
	out.pointer(func() { out.array(len(data), func(i int) { out.U8(data[i]) }) })
	out.result(0)
}

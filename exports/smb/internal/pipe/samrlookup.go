package pipe

import (
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

func translateRID(_ *Host, in *decoder, out *encoder) {
	of := in.handle()
	number := in.word()
	if of.builtin {
		out.sid(acl.NewSID(5, 32, number))
	} else if sid := rid(number).unixSID(); sid != "" {
		out.sid(sid)
	} else {
		out.result(0, noSuchUser)
		return
	}
	out.result(0)
}

// accountAt returns the account that has a RID in a handle's domain.
func (h *Host) accountAt(in handle, number rid) principal {
	if in.builtin {
		return h.principalOf(acl.NewSID(5, 32, uint32(number)))
	}
	sid := number.unixSID()
	uid, isUser := sid.In(acl.UnixUsers)
	gid, isGroup := sid.In(acl.UnixGroups)
	if isUser && h.Accounts.ByUID(uid) != nil || isGroup && h.Accounts.ByGID(gid) != nil {
		return h.principalOf(sid)
	}
	return unknown
}

// accountNamed is the reverse of accountAt.
func (h *Host) accountNamed(in handle, name string) (rid, use) {
	candidates := builtinAliases
	if !in.builtin {
		candidates = h.accountsNamed(name)
	}
	i := slices.IndexFunc(candidates, func(p principal) bool { return strings.EqualFold(p.name, name) })
	if i < 0 {
		return 0, useUnknown
	}
	switch _, number := candidates[i].parts(); {
	case in.builtin:
		return number, useAlias
	case number > maxID:
		return 0, useUnknown
	case candidates[i].use == useUser:
		return userRID(uint32(number)), useUser
	default:
		return groupRID(uint32(number)), useGroup
	}
}

func lookUpAccountNames(h *Host, in *decoder, out *encoder) {
	domain := in.handle()
	var rids []rid
	var uses []use
	for _, name := range in.countedTexts(in.varyingCount()) {
		number, found := h.accountNamed(domain, name)
		rids = append(rids, number)
		uses = append(uses, found)
	}
	out.array(len(rids), func(i int) { out.words(uint32(rids[i])) })
	putUses(out, uses)
}

func lookUpRIDs(h *Host, in *decoder, out *encoder) {
	domain := in.handle()
	var names []string
	var uses []use
	for range in.varyingCount() {
		found := h.accountAt(domain, rid(in.word()))
		names = append(names, found.name)
		uses = append(uses, found.use)
	}
	out.array(len(names), func(i int) { out.countedText(names[i]) })
	putUses(out, uses)
}

// putUses ends a lookup.
func putUses(out *encoder, uses []use) {
	mapped := 0
	out.flush()
	out.array(len(uses), func(i int) {
		out.words(uint32(uses[i]))
		mapped += packet.If(uses[i] != useUnknown, 1)
	})
	out.flush()
	out.result(mappedStatus(mapped, len(uses)))
}

// resolve returns the account of a handle, which must be of a kind.
func (h *Host) resolve(of handle, kind object) (p principal, status uint32) {
	p = h.accountAt(of, of.rid)
	switch {
	case of.object != kind:
		return unknown, invalidHandle
	case kind == userObject && p.use == useUser,
		kind != userObject && p.use == useGroup,
		kind == aliasObject && p.use == useAlias:
		return p, 0
	}
	return unknown, missing[kind]
}

func openAccount(kind object) operation {
	return func(h *Host, in *decoder, out *encoder) {
		domain := in.handle()
		in.word() // DesiredAccess
		opened := handle{kind, domain.builtin, rid(in.word())}
		_, status := h.resolve(opened, kind)
		if domain.object != domainObject {
			status = invalidHandle
		}
		out.opened(opened, status)
	}
}

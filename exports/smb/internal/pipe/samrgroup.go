package pipe

import (
	"maps"
	"slices"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

// roleAliases are the aliases of BUILTIN that a role puts a user in.
var roleAliases = map[account.WindowsRole]acl.SID{
	account.Administrator:  acl.Administrators,
	account.BackupOperator: acl.BackupOperators,
}

// members returns the SIDs that are in a group or an alias.
func (h *Host) members(of principal) (sids []acl.SID) {
	if of.sid == acl.Users {
		return []acl.SID{acl.Authenticated}
	}
	gid, isGroup := of.sid.In(acl.UnixGroups)
	listed := map[uint32]bool{}
	for _, u := range h.Accounts.Users() {
		in := roleAliases[u.WindowsRole] == of.sid || isGroup && slices.Contains(h.Accounts.AllGIDs(&u), gid)
		if in && !listed[u.UID] {
			listed[u.UID] = true
			sids = append(sids, acl.User(u.UID))
		}
	}
	return sids
}

// groupsOf returns those of a uid's groups that samr lists.
func (h *Host) groupsOf(owner *account.Owner) (rids []rid) {
	for _, gid := range owner.GIDs {
		if gid <= maxID && h.Accounts.ByGID(gid) != nil {
			rids = append(rids, groupRID(gid))
		}
	}
	return rids
}

func describeGroup(h *Host, in *decoder, out *encoder) {
	const general, name, attributes, comment, replication = 1, 2, 3, 4, 5
	group, status := h.resolve(in.handle(), groupObject)
	class := in.U16()
	if status != 0 {
		out.result(0, status)
		return
	}
	all := func() {
		out.countedText(group.name)
		out.words(groupAttributes, uint32(len(h.members(group))))
		out.countedText("")
	}
	out.information(class, map[uint16]func(){
		general:     all,
		replication: all,
		name:        func() { out.countedText(group.name) },
		attributes:  func() { out.words(groupAttributes) },
		comment:     func() { out.countedText("") },
	}[class], invalidClass)
}

func describeAlias(h *Host, in *decoder, out *encoder) {
	const general, name, comment = 1, 2, 3
	alias, status := h.resolve(in.handle(), aliasObject)
	class := in.U16()
	if status != 0 {
		out.result(0, status)
		return
	}
	out.information(class, map[uint16]func(){
		general: func() {
			out.countedText(alias.name)
			out.words(uint32(len(h.members(alias))))
			out.countedText("")
		},
		name:    func() { out.countedText(alias.name) },
		comment: func() { out.countedText("") },
	}[class], invalidClass)
}

func listGroupMembers(h *Host, in *decoder, out *encoder) {
	group, status := h.resolve(in.handle(), groupObject)
	if status != 0 {
		out.result(0, status)
		return
	}
	var rids []uint32
	for _, sid := range h.members(group) {
		if uid, _ := sid.In(acl.UnixUsers); uid <= maxID {
			rids = append(rids, uint32(userRID(uid)))
		}
	}
	out.pointer(func() {
		out.array(len(rids), func(i int) { out.words(rids[i]) })
		out.elements(len(rids), func(int) { out.words(groupAttributes) })
	})
	out.result(0)
}

func listAliasMembers(h *Host, in *decoder, out *encoder) {
	alias, status := h.resolve(in.handle(), aliasObject)
	var sids []acl.SID
	if status == 0 {
		sids = h.members(alias)
	}
	out.array(len(sids), func(i int) { out.sid(sids[i]) })
	out.result(status)
}

// listAliasesOf gives the aliases of a domain that hold any of some SIDs.
func listAliasesOf(h *Host, in *decoder, out *encoder) {
	const maxAliases = 1024 // Clients take no more.
	domain := in.handle()
	found := map[rid]bool{}
	for _, sid := range in.sids() {
		uid, isUser := UnixSID(sid).In(acl.UnixUsers)
		owner := packet.If(isUser, h.Accounts.ByUID(uid))
		switch {
		case domain.builtin && sid == acl.Authenticated:
			found[builtinRID(acl.Users)] = true
		case owner == nil:
		case !domain.builtin:
			for _, group := range h.groupsOf(owner) {
				found[group] = true
			}
		case roleAliases[owner.WindowsRole] != "":
			found[builtinRID(roleAliases[owner.WindowsRole])] = true
		}
	}
	rids := slices.Sorted(maps.Keys(found))
	out.array(min(len(rids), maxAliases), func(i int) { out.words(uint32(rids[i])) })
	out.result(packet.If(domain.object != domainObject, invalidHandle))
}

func builtinRID(alias acl.SID) rid {
	number, _ := alias.In(acl.Builtin)
	return rid(number)
}

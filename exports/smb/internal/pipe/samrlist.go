package pipe

import (
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

const (
	// maxPage bounds the entries of one answer.
	maxPage = 1024
	// entrySize is what an entry counts for against the size that a client prefers, which is only a hint.
	entrySize = 64

	// normalAccount and passwordNeverExpires are a user's control flags.
	normalAccount, passwordNeverExpires = 0x10, 0x200
	userControl                         = normalAccount | passwordNeverExpires
	// groupAttributes say that a group is mandatory and enabled.
	groupAttributes = 7
)

// entry is an account in a list.
type entry struct {
	rid  rid
	name string
}

// entriesOf returns a domain's accounts of one kind, in order of name. Each of nasd's groups is both
// a group and an alias, since the object picker lists only the aliases of a server that is in no domain.
func entriesOf(accounts *account.Table, domain handle, kind object) (all []entry) {
	switch {
	case domain.builtin && kind == aliasObject:
		for _, alias := range builtinAliases {
			all = append(all, entry{builtinRID(alias.sid), alias.name})
		}
	case domain.builtin:
	case kind == userObject:
		for _, u := range accounts.Users() {
			if u.UID <= maxID {
				all = append(all, entry{userRID(u.UID), u.Name})
			}
		}
	case kind == groupObject || kind == aliasObject:
		for _, g := range accounts.AllGroups() {
			if g.GID <= maxID {
				all = append(all, entry{groupRID(g.GID), g.Name})
			}
		}
	}
	return all
}

// listings are a pipe's latest list of each kind. A client pages through one by index, so
// it is kept as it was at the first page, and no change to the accounts can make it skip an entry.
type listings map[handle][]entry

func (h *Host) list(domain handle, kind object, from uint32) []entry {
	key := handle{object: kind, builtin: domain.builtin}
	if from == 0 || h.listings[key] == nil {
		h.listings[key] = entriesOf(h.Accounts, domain, kind)
	}
	return h.listings[key]
}

// page returns at least one entry if any is left, and the status that goes with them.
func page(all []entry, from uint32, limit int) (entries []entry, status uint32) {
	rest := all[min(from, uint32(len(all))):]
	entries = rest[:min(len(rest), max(limit, 1), maxPage)]
	return entries, packet.If[uint32](len(entries) < len(rest), moreEntries)
}

func putPage(out *encoder, all []entry, from uint32, limit int) {
	entries, status := page(all, from, limit)
	out.words(from + uint32(len(entries)))
	out.pointer(func() {
		out.array(len(entries), func(i int) {
			out.words(uint32(entries[i].rid))
			out.countedText(entries[i].name)
		})
	})
	out.result(uint32(len(entries)), status)
}

func enumerate(kind object) operation {
	return func(h *Host, in *decoder, out *encoder) {
		domain := in.handle()
		from := in.word()
		all := h.list(domain, kind, from)
		if kind == userObject {
			if wanted := in.word(); wanted != 0 && wanted&userControl == 0 {
				all = nil
			}
		}
		if domain.object != domainObject {
			out.result(0, 0, 0, invalidHandle)
			return
		}
		putPage(out, all, from, int(in.word()/entrySize))
	}
}

// The classes of display information.
const displayUsers, displayMachines, displayGroups, displayOEMUsers, displayOEMGroups = 1, 2, 3, 4, 5

// displayed is what each class lists. No account is a machine.
var displayed = map[uint16]object{
	displayUsers:     userObject,
	displayOEMUsers:  userObject,
	displayGroups:    groupObject,
	displayOEMGroups: groupObject,
}

func display(h *Host, in *decoder, out *encoder) {
	domain := in.handle()
	class := in.U16()
	from := in.word()
	limit := min(in.word(), in.word()/entrySize)
	in.Bad = in.Bad || class < displayUsers || class > displayOEMGroups // The answer could not be encoded.
	all := h.list(domain, displayed[class], from)
	entries, status := page(all, from, int(limit))
	if domain.object != domainObject {
		entries, status = nil, invalidHandle
	}
	out.words(uint32(len(all)*entrySize), uint32(len(entries)*entrySize))
	out.U16(class)
	out.array(len(entries), func(i int) {
		e := entries[i]
		out.words(from + uint32(i) + 1) // where the next page starts
		switch class {
		case displayUsers:
			out.words(uint32(e.rid), userControl)
			out.countedTexts(e.name, "", "")
		case displayGroups:
			out.words(uint32(e.rid), groupAttributes)
			out.countedTexts(e.name, "")
		default:
			out.countedASCII(e.name)
		}
	})
	out.result(status)
}

// findInDisplay gives the index at which the names with a prefix start.
func findInDisplay(h *Host, in *decoder, out *encoder) {
	domain := in.handle()
	all := h.list(domain, displayed[in.U16()], 0)
	prefix := account.Key(in.countedText())
	i, _ := slices.BinarySearchFunc(all, prefix, func(e entry, prefix string) int { return strings.Compare(account.Key(e.name), prefix) })
	out.result(uint32(i), packet.If[uint32](i == len(all), noMoreEntries))
}

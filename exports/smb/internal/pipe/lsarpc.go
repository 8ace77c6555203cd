package pipe

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/metadata/acl"
)

// The operations of MS-LSAD and MS-LSAT, by number. A lookup has several versions.
var lsarpc = map[uint16]operation{
	0:  closePolicy,
	6:  openPolicy,
	7:  describePolicy,
	14: lookUpNames(1),
	15: lookUpSIDs(1),
	44: openPolicy,
	45: whoAmI,
	46: describePolicy,
	57: lookUpSIDs(2),
	58: lookUpNames(2),
	68: lookUpNames(3),
}

const (
	handleSize = 20
	maxLookups = 1000

	someNotMapped = 0x00000107
	noneMapped    = 0xc0000073
)

// SID_NAME_USE
const kindUser, kindGroup, kindAlias, kindWellKnown, kindUnknown = 1, 2, 4, 5, 8

// principal is a name for a SID.
type principal struct {
	sid          acl.SID
	domain, name string
	kind         uint32
}

func (h *Host) principals() []principal {
	all := []principal{
		{acl.Everyone, "", "Everyone", kindWellKnown},
		{acl.CreatorOwner, "", "CREATOR OWNER", kindWellKnown},
		{acl.CreatorGroup, "", "CREATOR GROUP", kindWellKnown},
		{acl.OwnerRights, "", "OWNER RIGHTS", kindWellKnown},
		{acl.Network, "NT AUTHORITY", "NETWORK", kindWellKnown},
		{acl.Authenticated, "NT AUTHORITY", "Authenticated Users", kindWellKnown},
		{acl.System, "NT AUTHORITY", "SYSTEM", kindWellKnown},
		{acl.Administrators, "BUILTIN", "Administrators", kindAlias},
		{acl.Users, "BUILTIN", "Users", kindAlias},
	}
	if h.Accounts == nil {
		return all
	}
	for _, u := range h.Accounts.Users() {
		all = append(all, principal{acl.User(u.UID), "Unix User", u.Name, kindUser})
	}
	for _, g := range h.Accounts.AllGroups() {
		all = append(all, principal{acl.Group(g.GID), "Unix Group", g.Name, kindGroup})
	}
	return all
}

// numbered names a uid or a gid that has no name by its number.
func numbered(sid acl.SID) principal {
	if uid, is := sid.In(acl.UnixUsers); is {
		return principal{sid, "Unix User", fmt.Sprint(uid), kindUser}
	}
	if gid, is := sid.In(acl.UnixGroups); is {
		return principal{sid, "Unix Group", fmt.Sprint(gid), kindGroup}
	}
	return principal{kind: kindUnknown}
}

// parts splits a SID into its domain and its last number.
func (p principal) parts() (domain acl.SID, number uint32) {
	b := []byte(p.sid[:len(p.sid)-4])
	b[1]--
	number, _ = p.sid.In(acl.SID(b))
	return acl.SID(b), number
}

func closePolicy(_ *Host, _ *decoder, out *encoder) { out.Zeros(handleSize + 4) }

// openPolicy gives everyone the same handle, as it grants nothing.
func openPolicy(_ *Host, _ *decoder, out *encoder) { out.result(0, 1, 0, 0, 0, 0) }

func describePolicy(h *Host, in *decoder, out *encoder) {
	const primaryDomain, accountDomain = 3, 5
	in.Skip(handleSize)
	class := in.U16()
	if class != primaryDomain && class != accountDomain {
		out.result(0, uint32(packet.InvalidParameter))
		return
	}
	out.pointer(func() {
		out.U16(class)
		if class == primaryDomain {
			out.countedText("WORKGROUP")
			out.words(0)
			return
		}
		out.countedText(h.Name)
		out.sid(acl.NewSID(5, 21, 0, 0, crc32.ChecksumIEEE([]byte(h.Name))))
	})
	out.result(0)
}

func whoAmI(h *Host, _ *decoder, out *encoder) {
	out.pointer(func() { out.countedText(h.User) })
	out.flush()
	out.pointer(func() { out.pointer(func() { out.countedText(h.Name) }) })
	out.result(0)
}

func lookUpSIDs(version int) operation {
	return func(h *Host, in *decoder, out *encoder) {
		known := map[acl.SID]principal{}
		for _, p := range slices.Backward(h.principals()) {
			known[p.sid] = p
		}
		in.Skip(handleSize + 8)
		found := make([]principal, in.count(maxLookups))
		in.Skip(4 * len(found))
		for i := range found {
			sid := in.sid()
			found[i] = cmp.Or(known[sid], numbered(sid))
		}
		translate(out, found, version, func(p principal) { out.countedText(p.name) })
	}
}

func lookUpNames(version int) operation {
	return func(h *Host, in *decoder, out *encoder) {
		known := map[string]principal{}
		for _, p := range slices.Backward(h.principals()) {
			for _, prefix := range []string{"", p.domain + `\`, h.Name + `\`} {
				known[strings.ToLower(prefix+p.name)] = p
			}
		}
		in.Skip(handleSize + 4)
		found := make([]principal, in.count(maxLookups))
		in.Skip(8 * len(found))
		for i := range found {
			found[i] = cmp.Or(known[strings.ToLower(in.text())], principal{kind: kindUnknown})
		}
		translate(out, found, version, func(p principal) {
			switch {
			case p.sid == "":
				out.words(0)
			case version == 3:
				out.sid(p.sid)
			default:
				_, number := p.parts()
				out.words(number)
			}
		})
	}
}

// translate writes the results that all the lookups share.
func translate(out *encoder, found []principal, version int, put func(principal)) {
	var domains []principal
	indexes := make([]int, len(found))
	mapped := 0
	for i, p := range found {
		indexes[i] = -1
		if p.sid == "" {
			continue
		}
		domain, _ := p.parts()
		mapped++
		if !slices.Contains(domains, principal{sid: domain, name: p.domain}) {
			domains = append(domains, principal{sid: domain, name: p.domain})
		}
		indexes[i] = slices.Index(domains, principal{sid: domain, name: p.domain})
	}
	out.pointer(func() {
		out.array(len(domains), func(i int) {
			out.countedText(domains[i].name)
			out.sid(domains[i].sid)
		})
		out.words(uint32(len(domains)))
	})
	out.flush()
	out.array(len(found), func(i int) {
		out.words(found[i].kind)
		put(found[i])
		out.words(uint32(indexes[i]))
		if version > 1 {
			out.words(0)
		}
	})
	var status uint32
	switch {
	case mapped == 0:
		status = noneMapped
	case mapped < len(found):
		status = someNotMapped
	}
	out.result(uint32(mapped), status)
}

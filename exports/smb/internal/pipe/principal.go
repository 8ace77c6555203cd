package pipe

import (
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/metadata/acl"
)

// use is a SID_NAME_USE.
type use uint32

const useUser, useGroup, useDomain, useAlias, useWellKnown, useUnknown use = 1, 2, 3, 4, 5, 8

const (
	workgroup                     = "WORKGROUP"
	builtinName, authorityName    = "BUILTIN", "NT AUTHORITY"
	unixUsersName, unixGroupsName = "Unix User", "Unix Group"
)

// principal is a name for a SID.
type principal struct {
	sid          acl.SID
	domain, name string
	use          use
}

var unknown = principal{use: useUnknown}

var builtinAliases = []principal{
	{acl.Administrators, builtinName, "Administrators", useAlias},
	{acl.BackupOperators, builtinName, "Backup Operators", useAlias},
	{acl.Users, builtinName, "Users", useAlias},
}

var wellKnown = append([]principal{
	{acl.Everyone, "", "Everyone", useWellKnown},
	{acl.CreatorOwner, "", "CREATOR OWNER", useWellKnown},
	{acl.CreatorGroup, "", "CREATOR GROUP", useWellKnown},
	{acl.OwnerRights, "", "OWNER RIGHTS", useWellKnown},
	{acl.Network, authorityName, "NETWORK", useWellKnown},
	{acl.Authenticated, authorityName, "Authenticated Users", useWellKnown},
	{acl.System, authorityName, "SYSTEM", useWellKnown},
	{acl.Builtin, builtinName, builtinName, useDomain},
	{acl.UnixUsers, unixUsersName, unixUsersName, useDomain},
	{acl.UnixGroups, unixGroupsName, unixGroupsName, useDomain},
}, builtinAliases...)

// accountDomain is the server's own. Windows expects it to hold both the users and the groups, whose
// own SIDs are in two domains. So each has a second SID here, which UnixSID turns back into the first.
var accountDomain = acl.NewSID(5, 21, 0, 0, crc32.ChecksumIEEE([]byte("NASD")))

// rid is the last number of a SID. In accountDomain users have the even ones from firstRID, and groups the odd ones, as in Samba.
type rid uint32

const (
	firstRID = 1000
	// maxID is the highest uid or gid that has a RID. Higher ones are not listed, and are found only through lsarpc.
	maxID = (math.MaxUint32 - firstRID - 1) / 2
)

func userRID(uid uint32) rid  { return rid(firstRID + 2*uid) }
func groupRID(gid uint32) rid { return userRID(gid) + 1 }

// UnixSID returns the SID by which an ACL knows a user or a group that samr has listed. It leaves any other as it is.
func UnixSID(sid acl.SID) acl.SID {
	number, listed := sid.In(accountDomain)
	if !listed || number < firstRID {
		return sid
	}
	return rid(number).unixSID()
}

// unixSID is for a RID of accountDomain. It is empty below firstRID.
func (r rid) unixSID() acl.SID {
	switch {
	case r < firstRID:
		return ""
	case r%2 == 0:
		return acl.User(uint32(r-firstRID) / 2)
	}
	return acl.Group(uint32(r-firstRID) / 2)
}

// parts splits a SID into its domain and its last number. A domain has no number.
func (p principal) parts() (domain acl.SID, number rid) {
	if p.use == useDomain {
		return p.sid, math.MaxUint32
	}
	b := []byte(p.sid[:len(p.sid)-4])
	b[1]--
	last, _ := p.sid.In(acl.SID(b))
	return acl.SID(b), rid(last)
}

// accounts are those that the client may see, which for an anonymous one is none.
func (h *Host) accounts() *account.Table {
	if h.Accounts == nil {
		return new(account.Table)
	}
	return h.Accounts
}

// principalOf names a SID. A uid or a gid that has no name is named by its number.
func (h *Host) principalOf(sid acl.SID) principal {
	if i := slices.IndexFunc(wellKnown, func(p principal) bool { return p.sid == sid }); i >= 0 {
		return wellKnown[i]
	}
	if sid == accountDomain {
		return principal{sid, h.Name, h.Name, useDomain}
	}
	if unix := UnixSID(sid); unix != sid {
		p := h.principalOf(unix)
		return principal{sid, h.Name, p.name, p.use}
	}
	if uid, is := sid.In(acl.UnixUsers); is {
		p := principal{sid, unixUsersName, fmt.Sprint(uid), useUser}
		if owner := h.accounts().ByUID(uid); owner != nil {
			p.name = owner.Name
		}
		return p
	}
	if gid, is := sid.In(acl.UnixGroups); is {
		p := principal{sid, unixGroupsName, fmt.Sprint(gid), useGroup}
		if group := h.accounts().ByGID(gid); group != nil {
			p.name = group.Name
		}
		return p
	}
	return unknown
}

// principalNamed finds NAME or DOMAIN\NAME.
func (h *Host) principalNamed(text string) principal {
	domain, name, qualified := strings.Cut(text, `\`)
	if !qualified {
		domain, name = "", text
	}
	if name == "" {
		domain, name = "", domain
	}
	candidates := slices.Concat(wellKnown, []principal{{accountDomain, h.Name, h.Name, useDomain}})
	ours := strings.EqualFold(domain, h.Name)
	if ours { // The dialog asks so for an account that it has listed, and a group may well be called "users".
		candidates = slices.Concat(h.accountsNamed(name), candidates)
	} else {
		candidates = slices.Concat(candidates, h.accountsNamed(name))
	}
	if id, err := strconv.ParseUint(name, 10, 32); err == nil && domain != "" && !ours {
		candidates = append(candidates,
			principal{acl.User(uint32(id)), unixUsersName, name, useUser},
			principal{acl.Group(uint32(id)), unixGroupsName, name, useGroup})
	}
	for _, p := range candidates {
		if strings.EqualFold(p.name, name) && (domain == "" || ours || strings.EqualFold(p.domain, domain)) {
			return p
		}
	}
	return unknown
}

// accountsNamed returns the user and then the group that have a name.
func (h *Host) accountsNamed(name string) (found []principal) {
	if u := h.accounts().Logins[account.Key(name)]; u != nil {
		found = append(found, principal{acl.User(u.UID), unixUsersName, u.Name, useUser})
	}
	if g := h.accounts().Groups[account.Key(name)]; g != nil {
		found = append(found, principal{acl.Group(g.GID), unixGroupsName, g.Name, useGroup})
	}
	return found
}

// mappedStatus is that of a lookup.
func mappedStatus(mapped, asked int) uint32 {
	const someNotMapped, noneMapped = 0x00000107, 0xc0000073
	switch mapped {
	case asked:
		return 0
	case 0:
		return noneMapped
	}
	return someNotMapped
}

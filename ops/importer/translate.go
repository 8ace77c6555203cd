package importer

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

// Accounts says who the accounts of an SMB source are here.
type Accounts struct {
	// Map has the SID of a uid or a gid for a SID in its written form.
	Map map[string]acl.SID
	// Owner takes the place of an owner or a group that is not mapped. If it is
	// nil, that is the user here who has the login's name, or else root.
	Owner *vfs.Cred
	Users []account.User
}

// ParseMapping reads SID=uid:N or SID=gid:N.
func ParseMapping(text string) (from string, to acl.SID, err error) {
	parts := regexp.MustCompile(`(?i)^(S-1(?:-\d+)+)=([ug])id:(\d+)$`).FindStringSubmatch(text)
	if parts != nil {
		number, err := strconv.ParseUint(parts[3], 10, 32)
		switch sid := strings.ToUpper(parts[1]); {
		case err != nil:
		case strings.EqualFold(parts[2], "u"):
			return sid, acl.User(uint32(number)), nil
		default:
			return sid, acl.Group(uint32(number)), nil
		}
	}
	return "", "", fmt.Errorf("%q is not a mapping; write it like S-1-5-21-7-8-9-1001=uid:1001 or S-1-5-21-7-8-9-513=gid:100", text)
}

// translator turns security descriptors into owners, and a mode or an ACL.
type translator struct {
	Accounts

	mu sync.Mutex // guards foreign
	// foreign has the SIDs of the source's domain that have been met, and are not mapped.
	foreign map[string]bool
}

func newTranslator(a Accounts, login string) *translator {
	if a.Owner == nil {
		a.Owner = new(vfs.Cred)
		for _, u := range a.Users {
			if strings.EqualFold(u.Name, login) {
				a.Owner.UID, a.Owner.GID = vfs.UID(u.UID), vfs.GID(u.GID)
			}
		}
	}
	return &translator{Accounts: a, foreign: map[string]bool{}}
}

func (t *translator) unmapped() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return append([]string{}, slices.Sorted(maps.Keys(t.foreign))...)
}

func (t *translator) local(sid acl.SID) acl.SID {
	written := sid.String()
	if to, mapped := t.Map[written]; mapped {
		return to
	}
	t.mu.Lock()
	if strings.HasPrefix(written, "S-1-5-21-") && len(t.foreign) < maxListed {
		t.foreign[written] = true
	}
	t.mu.Unlock()
	return sid
}

// translate keeps an ACL only where a mode cannot say the same. A file whose descriptor
// cannot be read is open to its owner alone.
func (t *translator) translate(descriptor []byte, e *entry) {
	d, err := acl.ParseDescriptor(descriptor)
	e.UID, e.GID = t.Owner.UID, t.Owner.GID
	e.Mode = 0o700
	if err != nil || d.ACL == "" {
		return
	}
	if uid, is := t.local(d.Owner).In(acl.UnixUsers); is {
		e.UID = vfs.UID(uid)
	}
	if gid, is := t.local(d.Group).In(acl.UnixGroups); is {
		e.GID = vfs.GID(gid)
	}
	owner, group := acl.User(uint32(e.UID)), acl.Group(uint32(e.GID))
	inMode := []acl.SID{owner, group, acl.Everyone, acl.CreatorOwner, acl.CreatorGroup, acl.System}
	plain := true // whether a mode can say all that the ACL does
	var entries []acl.Entry
	for ace := range d.ACL.Entries {
		switch ace.SID {
		case d.Owner:
			ace.SID = owner
		case d.Group:
			ace.SID = group
		default:
			ace.SID = t.local(ace.SID)
		}
		entries = append(entries, ace)
		plain = plain && !ace.Deny && slices.Contains(inMode, ace.SID)
	}
	shown := vfs.Attr{Type: e.Type, UID: e.UID, GID: e.GID, ACL: acl.New(d.ACL.Control(), entries...)}
	shown.ShowACL()
	e.Mode = shown.Mode
	if !plain {
		e.Set |= vfs.FieldACL
		e.ACL = shown.ACL
		return
	}
	_, samba := d.Group.In(acl.UnixGroups)
	if samba && slices.ContainsFunc(entries, func(ace acl.Entry) bool { return ace.SID == group }) {
		// Samba makes an entry of each digit of a mode. Unlike on Windows, what Everyone may do does not extend to the owner and the group.
		shown.ACL = acl.New(acl.Present, slices.DeleteFunc(entries, func(ace acl.Entry) bool { return ace.SID == acl.Everyone })...)
		shown.ShowACL()
		e.Mode = shown.Mode&0o770 | e.Mode&0o007
	}
}

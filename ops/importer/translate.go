package importer

import (
	"errors"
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

var errNoDescriptor = errors.New("the source gave no security descriptor that can be read")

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
		e.lostACL = errNoDescriptor
		return
	}
	if uid, is := t.local(d.Owner).In(acl.UnixUsers); is {
		e.UID = vfs.UID(uid)
	}
	if gid, is := t.local(d.Group).In(acl.UnixGroups); is {
		e.GID = vfs.GID(gid)
	}
	owner, group := acl.User(uint32(e.UID)), acl.Group(uint32(e.GID))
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
		plain = plain && fitsMode(ace, e.Type, owner, group)
	}
	_, samba := d.Group.In(acl.UnixGroups)
	if !plain {
		if samba {
			entries = withExclusions(entries)
		}
		e.ACL = acl.New(d.ACL.Control(), entries...)
		e.Mode = summary(e, e.ACL)
		return
	}
	e.Mode = summary(e, acl.New(d.ACL.Control(), entries...))
	if samba && slices.ContainsFunc(entries, func(ace acl.Entry) bool { return ace.SID == group }) {
		// Samba makes an entry of each digit of a mode. Unlike on Windows, what Everyone may do does not extend to the owner and the group.
		named := slices.DeleteFunc(entries, func(ace acl.Entry) bool { return ace.SID == acl.Everyone })
		e.Mode = summary(e, acl.New(acl.Present, named...))&0o770 | e.Mode&0o007
	}
}

// summary returns what an ACL grants a file's owner, its owning group and a stranger.
func summary(e *entry, list acl.ACL) vfs.Mode {
	shown := vfs.Attr{Type: e.Type, UID: e.UID, GID: e.GID, ACL: list}
	shown.ShowACL()
	return shown.Mode
}

// fitsMode reports whether a digit of a mode can stand for an entry.
func fitsMode(ace acl.Entry, kind vfs.Type, owner, group acl.SID) bool {
	switch {
	case ace.Deny:
		return false
	case ace.SID == owner, ace.SID == acl.CreatorOwner, ace.SID == acl.CreatorGroup, ace.SID == acl.System:
		return true
	case ace.SID == group && ace.Flags&(acl.ToFiles|acl.ToDirectories) != 0: // A mode passes nothing on.
		return false
	case ace.SID != group && ace.SID != acl.Everyone:
		return false
	}
	// The write bit is all of these. It would let whoever may only add to a drop box empty it.
	writing := acl.WriteData | acl.AppendData
	if kind == vfs.Directory {
		writing |= acl.DeleteChild
	}
	granted := ace.Mask.Specific() & writing
	return granted == 0 || granted == writing || ace.Flags&acl.InheritOnly != 0
}

// withExclusions adds the denials that Samba leaves out. It shows `user:bob:---` as an entry that allows
// nothing, where POSIX shuts bob out whatever his groups may do, and shuts such a group out of the others' rights.
func withExclusions(entries []acl.Entry) []acl.Entry {
	const use = acl.ReadData | acl.WriteData | acl.AppendData | acl.Execute | acl.DeleteChild
	var first, rest, groups, everyone []acl.Entry
	for _, ace := range entries {
		_, user := ace.SID.In(acl.UnixUsers)
		_, group := ace.SID.In(acl.UnixGroups)
		empty := !ace.Deny && ace.Mask == 0
		denial := acl.Entry{Deny: true, Flags: ace.Flags, Mask: use, SID: ace.SID}
		switch {
		case empty && user:
			first = append(first, denial)
		case empty && group:
			groups = append(groups, denial)
		case ace.SID == acl.Everyone && !ace.Deny && ace.Mask != 0:
			everyone = append(everyone, ace)
		default:
			rest = append(rest, ace)
		}
	}
	if first == nil && (groups == nil || everyone == nil) {
		return entries
	}
	return slices.Concat(first, rest, groups, everyone)
}

package account

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Table is all the users and groups at one moment, by Key.
type Table struct {
	Logins map[string]*Login
	Groups map[string]*Group

	byUID map[uint32]*Owner
	byGID map[uint32]*Group
}

// Owner is what is known of a uid. If several users have it, a client that gives
// only the number could be any of them, so it has only what they all have.
type Owner struct {
	// Name and GID are those of the first of the users by name.
	Name string
	GID  uint32
	// GIDs are all its groups, the primary one included, in order.
	GIDs        []uint32
	WindowsRole WindowsRole
}

// NewTable returns a table that can also be searched by number.
func NewTable(logins []*Login, groups []*Group) Table {
	t := Table{
		Logins: make(map[string]*Login, len(logins)),
		Groups: make(map[string]*Group, len(groups)),
		byUID:  make(map[uint32]*Owner, len(logins)),
		byGID:  make(map[uint32]*Group, len(groups)),
	}
	for _, g := range groups {
		t.Groups[Key(g.Name)] = g
		if other := t.byGID[g.GID]; other == nil || Key(g.Name) < Key(other.Name) {
			t.byGID[g.GID] = g
		}
	}
	for _, l := range logins {
		t.Logins[Key(l.Name)] = l
		t.indexUser(&l.User)
	}
	return t
}

func (t *Table) indexUser(u *User) {
	gids := t.AllGIDs(u)
	owner := t.byUID[u.UID]
	if owner == nil {
		t.byUID[u.UID] = &Owner{Name: u.Name, GID: u.GID, GIDs: gids, WindowsRole: u.WindowsRole}
		return
	}
	if Key(u.Name) < Key(owner.Name) {
		owner.Name = u.Name
		owner.GID = u.GID
	}
	owner.GIDs = slices.DeleteFunc(owner.GIDs, func(gid uint32) bool { return !slices.Contains(gids, gid) })
	if owner.WindowsRole != u.WindowsRole {
		owner.WindowsRole = ""
	}
}

// ByUID returns nil if no user has the uid.
func (t *Table) ByUID(uid uint32) *Owner { return t.byUID[uid] }

// ByGID returns the first by name of the groups that have a gid, or nil.
func (t *Table) ByGID(gid uint32) *Group { return t.byGID[gid] }

// AllGIDs returns a user's primary and further groups, in order.
func (t *Table) AllGIDs(u *User) []uint32 {
	gids := append(t.GIDs(u), u.GID)
	slices.Sort(gids)
	return slices.Compact(gids)
}

// GIDs returns a user's further groups.
func (t *Table) GIDs(u *User) (gids []uint32) {
	for _, name := range u.Groups {
		if g := t.Groups[Key(name)]; g != nil {
			gids = append(gids, g.GID)
		}
	}
	return gids
}

// Lists reports whether a list of users and @groups covers a user, who is nil for a guest.
func (t *Table) Lists(list []string, u *User) bool {
	return slices.ContainsFunc(list, func(entry string) bool {
		name, isGroup := strings.CutPrefix(Key(entry), "@")
		switch g := t.Groups[name]; {
		case u == nil:
			return !isGroup && name == Guest
		case isGroup:
			return g != nil && (g.GID == u.GID || slices.Contains(t.GIDs(u), g.GID))
		}
		return name == Everyone || name == Key(u.Name)
	})
}

// CheckList reports the first entry of a list that names nobody.
func (t *Table) CheckList(list []string) error {
	for _, entry := range list {
		switch name, isGroup := strings.CutPrefix(Key(entry), "@"); {
		case isGroup && t.Groups[name] == nil:
			return fmt.Errorf("there is no group %q; `nasd group list` shows them", entry[1:])
		case !isGroup && name != Everyone && name != Guest && t.Logins[name] == nil:
			return fmt.Errorf("there is no user %q; `nasd user list` shows them, and a group is written @NAME", entry)
		}
	}
	return nil
}

// Users returns the users in order of name.
func (t *Table) Users() []User {
	users := []User{}
	for _, key := range slices.Sorted(maps.Keys(t.Logins)) {
		users = append(users, t.Logins[key].User)
	}
	return users
}

// AllGroups returns the groups in order of name.
func (t *Table) AllGroups() []Group {
	groups := []Group{}
	for _, key := range slices.Sorted(maps.Keys(t.Groups)) {
		groups = append(groups, *t.Groups[key])
	}
	return groups
}

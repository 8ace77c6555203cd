// Package account is the users and groups of SMB and of the dashboard.
//
// Locking: its values never change once published, and a Throttle is safe for concurrent use.
package account

import (
	"encoding/binary"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/crypto/md4" //nolint:staticcheck // NTLM is defined on MD4.
)

// The limits.
const (
	MaxUsers    = 10_000
	MaxPassword = 256
)

// The names that a share's lists give a meaning of their own.
const (
	Everyone = "everyone"
	Guest    = "guest"
)

// Serial tells a user from an earlier one of the same name.
type Serial uint64

// User is an entry of `nasd user list --json`.
type User struct {
	Name string `json:"name"`
	UID  uint32 `json:"uid"`
	GID  uint32 `json:"gid"`
	// Groups are the names of its further groups.
	Groups []string `json:"groups"`
	// Admin lets it log in to the dashboard and the admin API.
	Admin bool `json:"admin"`
}

// Login is a user with its secret.
type Login struct {
	User
	Serial Serial `json:"serial"`
	// Hash is all that NTLM needs to log in, so it is as secret as the password.
	Hash []byte `json:"hash"`
}

// Group is a name for a gid.
type Group struct {
	Name string `json:"name"`
	GID  uint32 `json:"gid"`
}

var validName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,62}[A-Za-z0-9_$-])?$`)

// CheckName reports whether name can name a user or a group.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%q cannot be a name; use up to 64 letters, digits, '_', '-' and '.'", name)
	}
	if Key(name) == Everyone || Key(name) == Guest {
		return fmt.Errorf("%q has a meaning of its own; choose another name", name)
	}
	return nil
}

// Key returns the form in which names are compared: they match in any case.
func Key(name string) string { return strings.ToLower(name) }

// HashPassword returns the NT hash (MS-NLMP, section 3.3.1).
func HashPassword(password string) ([]byte, error) {
	if password == "" || !utf8.ValidString(password) || utf8.RuneCountInString(password) > MaxPassword || strings.ContainsFunc(password, unicode.IsControl) {
		return nil, fmt.Errorf("a password is one line of 1 to %d characters", MaxPassword)
	}
	hash := md4.New()
	err := binary.Write(hash, binary.LittleEndian, utf16.Encode([]rune(password)))
	return hash.Sum(nil), err
}

// Table is all the users and groups at one moment, by Key.
type Table struct {
	Logins map[string]*Login
	Groups map[string]*Group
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

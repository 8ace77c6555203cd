// Package account is the users and groups of SMB and of the dashboard.
//
// Locking: its values never change once published, and a Throttle is safe for concurrent use.
package account

import (
	"encoding/binary"
	"fmt"
	"regexp"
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
	// WindowsRole is administrator or backup-operator, and is left out if it has none.
	WindowsRole WindowsRole `json:"windows_role,omitempty"`
}

// Login is a user with its secret.
type Login struct {
	User
	Serial Serial `json:"serial"`
	// Hash is all that NTLM needs to log in, so it is as secret as the password.
	Hash []byte `json:"hash"`
	// Web is nil unless it is an administrator, and after an edit by a program of format 1.
	Web *WebSessions `json:"web,omitempty"`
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

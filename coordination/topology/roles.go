package topology

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Roles is a set of the jobs that a node does.
type Roles uint8

// The roles.
const (
	Head Roles = 1 << iota
	Meta
	Store

	AllRoles = Head | Meta | Store
)

var roleNames = []string{"head", "meta", "store"}

// Has reports whether r includes all of the given roles.
func (r Roles) Has(roles Roles) bool { return r&roles == roles }

func (r Roles) String() string {
	var names []string
	for bit, name := range roleNames {
		if r.Has(1 << bit) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}

// MarshalText implements encoding.TextMarshaler.
func (r Roles) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText adds the roles of a list to r.
func (r *Roles) UnmarshalText(text []byte) error {
	names := strings.FieldsFunc(string(text), func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
	if len(names) == 0 {
		return errors.New("it is empty; choose from head, meta and store")
	}
	for _, name := range names {
		bit := slices.Index(roleNames, strings.ToLower(name))
		if bit < 0 {
			return fmt.Errorf("%q is not a role; choose from head, meta and store", name)
		}
		*r |= 1 << bit
	}
	return nil
}

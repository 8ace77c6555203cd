package share

import (
	"cmp"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
)

// Table is all the shares at one moment.
type Table struct {
	all    []*Share
	byID   map[id.Share]*Share
	byName map[string]*Share
	trash  bool
}

// NewTable indexes shares.
func NewTable(shares []*Share) *Table {
	t := &Table{all: slices.Clone(shares), byID: map[id.Share]*Share{}, byName: map[string]*Share{}}
	slices.SortFunc(t.all, func(a, b *Share) int { return cmp.Compare(Key(a.Name), Key(b.Name)) })
	for _, s := range shares {
		t.byID[s.ID] = s
		t.byName[Key(s.Name)] = s
		t.trash = t.trash || s.Trash > 0
	}
	return t
}

// All returns the shares in order of name.
func (t *Table) All() []*Share { return t.all }

// ByID returns a share, or nil.
func (t *Table) ByID(share id.Share) *Share { return t.byID[share] }

// ByName returns a share, or nil.
func (t *Table) ByName(name string) *Share { return t.byName[Key(name)] }

// AnyTrash reports whether some share has a trash.
func (t *Table) AnyTrash() bool { return t.trash }

package claim

import (
	"slices"

	"github.com/nasd-project/nasd/coordination/wire"
)

// A delete is pending on a name, and not on its file. The name takes no new opens, and goes when
// the last open of it closes (MS-FSA, section 2.1.5.5). The file's other names are not affected.
//
// An open's right to delete comes from the directory that it was opened in. It follows its name
// through renames, and ends if the name goes, or if another moves it out of the user's reach.

// Credential is who a user acts as: a metadata.Cred, encoded. It needs format 2.
type Credential string

// PendingDelete is a doomed name, and the user who doomed it.
type PendingDelete struct {
	Name Name
	By   Credential
}

// MayDelete reports whether the open has a name, and the right to delete or move it.
func (o *Open) MayDelete() bool { return o.Uses&Delete != 0 && o.Name != Name{} }

// DoomedNames returns the names that are to be deleted.
func (t *Table) DoomedNames() (names []Name) {
	if t.Doomed != (Name{}) {
		names = append(names, t.Doomed)
	}
	for _, p := range t.Pending {
		names = append(names, p.Name)
	}
	return names
}

// IsDoomed reports whether a name is to be deleted.
func (t *Table) IsDoomed(name Name) bool { return slices.Contains(t.DoomedNames(), name) }

// Due returns the pending deletes that wait for no open. links is how many names the file has.
func (t *Table) Due(links uint32) (due []Name) {
	if len(t.Pending) == 0 {
		return nil
	}
	opened := map[Name]bool{}
	for i := range t.Opens {
		opened[t.Opens[i].Name] = true
	}
	// An open that has no name, such as an NLM share reservation, still needs the file to have one.
	if opened[Name{}] && links == 1 {
		return nil
	}
	for _, p := range t.Pending {
		if !opened[p.Name] {
			due = append(due, p.Name)
		}
	}
	return due
}

// Rename follows a name of the file. An empty to means that it is gone.
func (t *Table) Rename(from, to Name) {
	for i := range t.Opens {
		if t.Opens[i].Name == from {
			t.Opens[i].Name = to
		}
	}
	if t.Doomed == from {
		t.Doomed = to
	}
	if to == (Name{}) {
		t.spare(from)
	}
	for i := range t.Pending {
		if t.Pending[i].Name == from {
			t.Pending[i].Name = to
		}
	}
}

// Reauthorize follows the move of a name to another directory. Users who may not delete it there lose the
// right to, and the deletes that they have asked for. The open that moved it, if one did, keeps its right.
func (t *Table) Reauthorize(name Name, mover Number, mayDelete func(Credential) bool) {
	for i := range t.Opens {
		o := &t.Opens[i]
		if o.Name == name && o.Open != mover && o.MayDelete() && !mayDelete(o.Deleter) {
			o.Uses &^= Delete
			o.DeleteOnClose = false
		}
	}
	t.Pending = slices.DeleteFunc(t.Pending, func(p PendingDelete) bool { return p.Name == name && !mayDelete(p.By) })
}

func (t *Table) spare(name Name) {
	if t.Doomed == name {
		t.Doomed = Name{}
	}
	t.Pending = slices.DeleteFunc(t.Pending, func(p PendingDelete) bool { return p.Name == name })
}

func (s *step) doom(name Name, by Credential) {
	switch {
	case s.Format < wire.Format2:
		s.Doomed = name
	case !s.IsDoomed(name):
		s.Pending = append(s.Pending, PendingDelete{Name: name, By: by})
	}
}

// refusesOpen reports whether a pending delete stands in the way of an open of a name, or of one that has none.
func (s *step) refusesOpen(name Name) bool {
	if s.fileDoomed() {
		return true
	}
	if name == (Name{}) {
		return len(s.Pending) > 0 && len(s.Pending) >= int(s.Links)
	}
	return s.IsDoomed(name)
}

// nextDue returns a name that should now be removed, if there is one.
func (s *step) nextDue() Name {
	if s.fileDoomed() && len(s.Opens) == 0 {
		return s.Doomed
	}
	if due := s.Due(s.Links); len(due) > 0 {
		return due[0]
	}
	return Name{}
}

// Dispose dooms the name of an open, or calls that off. It needs format 2.
type Dispose struct {
	Open   Number
	Delete bool
}

func (a *Dispose) apply(s *step) Refusal {
	o := s.held(a.Open)
	switch {
	case o == nil:
		return ErrClosed
	case !o.MayDelete(): // It has lost the right since its head looked, which would have undone the action too.
	case a.Delete:
		s.doom(o.Name, o.Deleter)
	default:
		s.spare(o.Name)
	}
	return 0
}

// Spare calls off the delete of a name that cannot be removed. It needs format 2.
type Spare struct {
	Name Name
}

func (a *Spare) apply(s *step) Refusal {
	s.spare(a.Name)
	return 0
}

// CallOff returns the action that spares a name under a format.
func CallOff(name Name, format wire.Format) Action {
	if format < wire.Format2 {
		return &Doom{}
	}
	return &Spare{Name: name}
}

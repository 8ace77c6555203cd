package claim

// fileDoomed reports whether a delete is pending as format 1 has it: on one name, but so that the whole
// file takes no new opens, and until the last open of any name closes. One from before an upgrade stays so.
func (t *Table) fileDoomed() bool { return t.Doomed != Name{} }

// Doom has a name removed when its last open closes. An empty one calls off every delete.
// From format 2, heads send Dispose and Spare in its place.
type Doom struct {
	Name Name
}

func (a *Doom) apply(s *step) Refusal {
	if a.Name != (Name{}) {
		s.doom(a.Name, "")
		return 0
	}
	s.Doomed = Name{}
	s.Pending = nil
	return 0
}

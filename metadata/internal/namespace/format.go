package namespace

import "github.com/nasd-project/nasd/coordination/wire"

// Format returns the format whose rules the rank applies. It is part of the replicated
// state, so that all replicas switch at the same entry, and again when they replay it.
func (l *Ledger) Format() wire.Format { return max(l.Upgraded, wire.Format1) }

// Format is Ledger.Format after the last batch.
func (m *Machine) Format() wire.Format { return m.latest().ledger.Format() }

// RaiseFormat has the commands that follow apply under a format, unless the rank has a newer one.
func (b *Batch) RaiseFormat(to wire.Format) {
	if to > b.ledger.Format() {
		b.ledger.Upgraded = to
	}
}

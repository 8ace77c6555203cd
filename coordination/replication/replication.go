// Package replication chooses how many copies a write waits for, from the mix of
// reads and writes. The rule and the ordered switch are Liu Xinwei's (2016).
//
// Its values never change once published, so it needs no locks.
package replication

import (
	"cmp"
	"math"
	"slices"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// Serial numbers the steps of the switch.
type Serial uint64

// State is where the cluster is. A count of zero means every copy.
type State struct {
	Serial Serial `json:"serial"`
	// Wanted is the count that the others are on their way to.
	Wanted int `json:"wanted"`
	// Writes is how many copies a write waits for, and Reads how many a reader may count on. It is never more.
	Writes int `json:"writes"`
	Reads  int `json:"reads"`
	// Behind are the servers with a backlog, which readers avoid unless they may count on every copy.
	Behind []id.Node `json:"behind,omitempty"`
}

// Report is one node's part of the picture, from its load key.
type Report struct {
	// Reads and Writes are of objects, each second.
	Reads  float64 `json:"reads"`
	Writes float64 `json:"writes"`
	// Settled is the step that it has taken, with nothing queued from before it.
	Settled Serial    `json:"settled"`
	Behind  []id.Node `json:"behind,omitempty"`
}

// Bound returns a count within the operator's bounds, for objects with so many copies.
func Bound(count int, s tuning.Replication, copies int) int {
	return min(max(cmp.Or(count, copies), s.Least), s.Most, copies)
}

// Avoids reports whether a reader should try a server last.
func (s *State) Avoids(node id.Node, copies int) bool {
	return cmp.Or(s.Reads, copies) < copies && slices.Contains(s.Behind, node)
}

// Next takes one step, given a report from each live node.
func (s State) Next(settings tuning.Replication, copies int, reports []Report) State {
	next, settled := s, true
	var reads, writes float64
	next.Behind = nil
	for _, r := range reports {
		reads += r.Reads
		writes += r.Writes
		settled = settled && r.Settled >= s.Serial
		next.Behind = append(next.Behind, r.Behind...)
	}
	slices.Sort(next.Behind)
	next.Behind = slices.Compact(next.Behind)

	wanted := s.Wanted
	if share, decided := followerShare(reads, writes, settings); decided {
		wanted = 1 + int(math.Round(share*float64(copies-1)))
	}
	wanted = Bound(wanted, settings, copies)
	// Every copy is written as zero, so that it stays every copy when the cluster grows.
	next.Wanted = wanted % copies
	reading := min(cmp.Or(s.Reads, copies), copies)
	writing := min(cmp.Or(s.Writes, copies), copies)
	switch {
	case wanted > writing:
		next.Writes = next.Wanted
	case !settled:
	case wanted != reading:
		next.Reads = next.Wanted
	case wanted < writing:
		next.Writes = next.Wanted
	}
	if next.Reads != s.Reads || next.Writes != s.Writes {
		next.Serial++
	}
	return next
}

// followerShare returns the share of its followers that a primary should wait for.
func followerShare(reads, writes float64, s tuning.Replication) (share float64, decided bool) {
	extraReads, extraWrites := reads-s.ReadThreshold, writes-s.WriteThreshold
	switch {
	case extraWrites <= 0:
		return 1, extraReads > 0
	case extraReads <= 0:
		return reads / (reads + extraWrites), true
	}
	return extraReads / (extraReads + extraWrites), true
}

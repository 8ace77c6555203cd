package coordination

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

var (
	// ErrUpgradeNeeded refuses a feature that the cluster's format does not have.
	ErrUpgradeNeeded = errors.New("run `nasd upgrade` once every node has this release")
	// ErrMembersChanged refuses an upgrade that rests on what nodes said before one of them joined, stopped or restarted.
	ErrMembersChanged = errors.New("a node has just joined, stopped or restarted")
)

// TooOldError refuses a program that does not handle the cluster's format.
type TooOldError struct{ Newest, Cluster wire.Format }

func (e *TooOldError) Error() string {
	return fmt.Sprintf("the cluster has format %d, and that machine's nasd handles only format %d; install a newer nasd there", e.Cluster, e.Newest)
}

// Format returns the cluster's. Nothing that is newer may be stored or sent.
func (s *State) Format() wire.Format { return wire.Format(s.charter.Format) }

// Require says why a feature that came with a format cannot be used yet, if it cannot.
func (s *State) Require(format wire.Format, feature string) error {
	if s.Format() >= format {
		return nil
	}
	return fmt.Errorf("%s needs format %d, and the cluster has format %d; %w", feature, format, s.Format(), ErrUpgradeNeeded)
}

// VetProgram refuses a program whose newest format is older than the cluster's.
func (s *State) VetProgram(newest wire.Format) error { return s.charter.vetProgram(newest) }

func (c Charter) vetProgram(newest wire.Format) error {
	if format := wire.Format(c.Format); newest < format {
		return &TooOldError{Newest: newest, Cluster: format}
	}
	return nil
}

// Format returns that of the snapshot's cluster, or zero if its charter cannot be read.
func (s Snapshot) Format() wire.Format {
	charter, err := parseCharter(s.Keys[charterKey])
	if err != nil {
		return 0
	}
	return wire.Format(charter.Format)
}

// AtLeast returns the snapshot with its format raised, if that is below one that its cluster is known to have reached.
func (s Snapshot) AtLeast(format wire.Format) Snapshot {
	charter, err := parseCharter(s.Keys[charterKey])
	if err != nil || charter.ID == "" || charter.Format >= int(format) {
		return s
	}
	charter.Format = int(format)
	s.Keys = maps.Clone(s.Keys)
	s.Keys[charterKey] = encodeOver(s.Keys[charterKey], charter)
	return s
}

// RaiseFormat is the one step at which an upgrade commits. Every node and rank then follows by itself.
//
// The caller must have seen, after it took the vetted state, that each member handles the format.
// A node that has started since has a new live key, and may be running another program.
func (c *Cluster) RaiseFormat(ctx context.Context, to wire.Format, vetted *State) error {
	if to > wire.NewestFormat {
		return fmt.Errorf("this node's nasd handles only format %d", wire.NewestFormat)
	}
	return c.change(ctx, func(stm concurrency.STM) error {
		charter, err := parseCharter(stm.Get(charterKey))
		if err != nil || charter.Format >= int(to) {
			return err
		}
		members, err := fetch[topology.Map](stm, mapKey)
		if err != nil {
			return err
		}
		unchanged := func(node id.Node) bool {
			started := stm.Rev(fmt.Sprint(liveKey, node))
			return started != 0 && started <= vetted.snapshot.Revision && vetted.Map.Node(node) != nil
		}
		if slices.ContainsFunc(members.Nodes, func(n topology.Node) bool { return !unchanged(n.ID) }) {
			return ErrMembersChanged
		}
		charter.Format = int(to)
		replace(stm, charterKey, charter)
		return nil
	})
}

// Package upgrade raises a cluster's format, and says how far that has got.
//
// An upgrade commits in one etcd transaction, and nothing is changed before it. After it, each
// node marks its data directory and each rank's leader commits an entry, because they see the
// new format and not because they are told to. So no crash leaves anything for an operator to finish.
//
// Locking: there is no shared state, and any number of upgrades may run at once.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

const (
	commitTimeout = 15 * time.Second
	commitPause   = 200 * time.Millisecond
	// followWait is how long an operator waits to see the nodes and ranks follow.
	followWait = time.Minute
)

// State is where a cluster is in an upgrade.
type State string

// The states.
const (
	// None means that no node handles a newer format than the cluster has.
	None State = "none"
	// Blocked means that some node does, but another is too old or down.
	Blocked State = "blocked"
	// Ready means that only `nasd upgrade` is missing.
	Ready State = "ready"
	// Running means that the format has risen, and a node or a rank has yet to follow.
	Running State = "running"
)

// Status describes an upgrade.
type Status struct {
	// State is none, blocked, ready or running.
	State State `json:"state"`
	// Format is the one that the upgrade leads to, or without one the cluster's.
	Format wire.Format `json:"format"`
	// WaitingFor names the nodes that block it, or the nodes and ranks that have yet to follow.
	WaitingFor []string `json:"waiting_for"`
	// OldGuests counts the mounts and Go clients that are too old for that format, which an upgrade disconnects.
	OldGuests int `json:"old_guests"`
}

// Summary says in one line where the upgrade is, and what to do. It is empty if there is none.
func (s Status) Summary() string {
	waiting := strings.Join(s.WaitingFor, "; ")
	switch s.State {
	case Blocked:
		return fmt.Sprintf("`nasd upgrade` to format %d is waiting: %s", s.Format, waiting)
	case Ready:
		return fmt.Sprintf("an upgrade to format %d is waiting; run `nasd upgrade` once you will not go back to the old release", s.Format)
	case Running:
		return fmt.Sprintf("the upgrade to format %d finishes by itself: %s", s.Format, waiting)
	default:
		return ""
	}
}

// Assess says where a surveyed cluster is.
func Assess(seen *survey.Survey) Status {
	if laggards := laggards(seen); len(laggards) > 0 {
		return Status{State: Running, Format: seen.Format(), WaitingFor: laggards}
	}
	s := Status{State: None, Format: target(seen), WaitingFor: []string{}}
	if s.Format == seen.Format() {
		return s
	}
	oldGuests := map[id.Node]bool{}
	for _, n := range seen.Map.Nodes {
		report := seen.Reports[n.ID]
		switch {
		case report == nil:
			s.WaitingFor = append(s.WaitingFor, fmt.Sprintf("%v is down", &n))
		case report.Newest() < s.Format:
			s.WaitingFor = append(s.WaitingFor, fmt.Sprintf("%v is too old, as its nasd handles only format %d", &n, report.Newest()))
		default:
			for _, guest := range report.OldGuests {
				oldGuests[guest] = true
			}
		}
	}
	s.OldGuests = len(oldGuests)
	s.State = Ready
	if len(s.WaitingFor) > 0 {
		s.State = Blocked
	}
	return s
}

// target returns the newest format that all the nodes that are up handle, if that is a step
// forward. Otherwise it returns the newest that any of them does.
func target(seen *survey.Survey) wire.Format {
	common, newest := wire.NewestFormat, seen.Format()
	for _, report := range seen.Reports {
		common = min(common, report.Newest())
		newest = max(newest, report.Newest())
	}
	if common > seen.Format() {
		return common
	}
	return newest
}

// laggards names what has yet to take on the cluster's format. A node that is down does so when it starts.
func laggards(seen *survey.Survey) (names []string) {
	for _, n := range seen.Map.Nodes {
		report := seen.Reports[n.ID]
		if report == nil {
			continue
		}
		if max(report.Format, wire.Format1) < seen.Format() {
			names = append(names, fmt.Sprintf("%v has yet to mark its data directory", &n))
		}
		for _, replica := range report.Ranks {
			// A rank without commands has nothing in the old format, and its first entry will have the new one.
			if !replica.New && max(replica.Format, wire.Format1) < seen.Format() {
				names = append(names, fmt.Sprintf("rank %d has yet to switch on %v", replica.Rank, &n))
			}
		}
	}
	return names
}

// Result is the output of `nasd upgrade --json`.
type Result struct {
	// From is the format that the cluster had, which is Format if there was nothing to do.
	From wire.Format `json:"from"`
	// Format is the one that it has now.
	Format wire.Format `json:"format"`
	// OldGuests counts the mounts and Go clients that were disconnected.
	OldGuests int `json:"old_guests"`
}

// Run gives the cluster the newest format that all its nodes handle, and waits until they have followed.
func Run(ctx context.Context, surveyor survey.Surveyor) (Result, error) {
	result, err := commit(ctx, surveyor)
	if err != nil {
		return result, err
	}
	followed := func(seen *survey.Survey) bool { return len(laggards(seen)) == 0 }
	status := Assess(surveyor.TakeWhen(ctx, followed, followWait))
	if status.State == Running {
		return result, fmt.Errorf("the cluster has format %d now, but %s", status.Format, strings.Join(status.WaitingFor, "; "))
	}
	return result, ctx.Err()
}

// commit starts again whenever a node joins or restarts between the survey and the transaction.
func commit(ctx context.Context, surveyor survey.Surveyor) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, commitTimeout)
	defer cancel()
	for {
		seen := surveyor.Take(ctx)
		status := Assess(seen)
		result := Result{From: seen.Format(), Format: status.Format, OldGuests: status.OldGuests}
		switch status.State {
		case None, Running:
			return result, nil
		case Blocked:
			return result, status.Refusal()
		case Ready:
		}
		err := surveyor.Cluster.RaiseFormat(ctx, status.Format, seen.State)
		if !errors.Is(err, coordination.ErrMembersChanged) {
			return result, err
		}
		if chore.Sleep(ctx, commitPause) != nil {
			return result, fmt.Errorf("%w, or has no lease in etcd; try again", err)
		}
	}
}

// Refusal says why the upgrade cannot begin, if it is blocked.
func (s Status) Refusal() error {
	if s.State != Blocked {
		return nil
	}
	return fmt.Errorf("%s; every node must be up and run the new release, so install it and run `nasd node restart`, or `nasd node remove` one that is gone",
		strings.Join(s.WaitingFor, "; "))
}

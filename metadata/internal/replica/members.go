package replica

import (
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
	"google.golang.org/protobuf/proto"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

var changeTypes = map[topology.Action]raftpb.ConfChangeType{
	topology.AddLearner: raftpb.ConfChangeAddLearnerNode,
	topology.Promote:    raftpb.ConfChangeAddNode,
	topology.Demote:     raftpb.ConfChangeAddLearnerNode,
	topology.Expel:      raftpb.ConfChangeRemoveNode,
}

func change(action topology.Action, node id.Node) *raftpb.ConfChange {
	return &raftpb.ConfChange{Type: changeTypes[action].Enum(), NodeId: new(uint64(node))}
}

// findCurrent counts a member as current if it has what was committed about a second ago, and has not diverged.
func (l *loop) findCurrent() {
	var current []id.Node
	l.raft.WithProgress(func(node uint64, _ raft.ProgressType, p tracker.Progress) {
		if p.Match >= max(l.pastCommits[0], 1) && l.Peers.Hears(id.Node(node)) && !l.divergedPeers[id.Node(node)] {
			current = append(current, id.Node(node))
		}
	})
	l.current = current
}

// reconfigure takes one step towards the members that the map names, once no follower holds a sublease.
func (l *loop) reconfigure() {
	l.findCurrent()
	if l.lease.transferred {
		l.stepDownIfTransferFailed()
		return
	}
	step := l.nextStep()
	l.grantor.draining = step.Action != topology.Wait
	switch {
	case step.Action == topology.Wait, len(l.grantor.holders) > 0:
	case step.Action == topology.HandOverLead:
		l.transferLead(uint64(step.Node))
	default:
		// Raft refuses a change while another is in progress, and then the next tick asks again.
		_ = l.raft.ProposeConfChange(change(step.Action, step.Node))
	}
}

// nextStep puts a resignation first, then a change of members, and then the lead's return to the rank's home node.
func (l *loop) nextStep() topology.Step {
	members := l.log.applied.Members
	wanted := l.Peers.Map().Ranks[l.Rank]
	isCurrent := func(n id.Node) bool { return slices.Contains(l.current, n) }
	l.homeReady++
	if !isCurrent(wanted.Home) || !slices.Contains(members.Voters, wanted.Home) || wanted.Home == l.Node {
		l.homeReady = 0
	}
	successor := slices.IndexFunc(members.Voters, func(n id.Node) bool { return n != l.Node && isCurrent(n) })
	if successor >= 0 && (l.resigning.Load() || l.diverged()) {
		return topology.Step{Action: topology.HandOverLead, Node: members.Voters[successor]}
	}
	if l.diverged() {
		return topology.Step{} // A new member would start from this replica's state.
	}
	step := wanted.NextStep(topology.Group{
		Leader:   l.Node,
		Voters:   members.Voters,
		Learners: members.Learners,
		Up:       l.Peers.Hears,
		Ready:    isCurrent,
	})
	if step.Action == topology.Wait && l.homeReady > homeTicks {
		return topology.Step{Action: topology.HandOverLead, Node: wanted.Home}
	}
	return step
}

func (l *loop) changeMembers(data []byte) error {
	var c raftpb.ConfChange
	if err := proto.Unmarshal(data, &c); err != nil {
		return err
	}
	members := membersOf(l.raft.ApplyConfChange(&c))
	l.log.applied.Members = members
	if l.leadership != nil {
		l.Env.Log.Info("changed the members of a rank", "rank", l.Rank, "voters", members.Voters, "learners", members.Learners)
	}
	return nil
}

// Found starts a new rank, unless the replica has ever been part of it. It must not be running.
func (r *Replica) Found(voters ...id.Node) error {
	if r.log.hard.Term != 0 {
		return nil
	}
	// The log starts as if truncated, so a later member begins with a snapshot
	// and learns the first members from it.
	r.log.hard.Term = 1
	return r.startOver(applied{position{Index: 1, Term: 1}, Members{Voters: voters}})
}

// Wipe empties a replica that is no longer a member, and is not running. It
// keeps the term and the vote, in case it is made one again.
func (r *Replica) Wipe() error { return r.startOver(applied{}) }

func (r *Replica) startOver(from applied) error {
	w := disk.Writer{Batch: r.DB.NewBatch()}
	w.RemoveRange(namespace.Span(r.Rank))
	w.RemoveRange(r.log.keys.span())
	r.log.restart(from)
	r.log.putBase(w.Put)
	if err := r.DB.Commit(w.Batch, pebble.Sync); err != nil {
		return err
	}
	for len(r.inbox) > 0 {
		<-r.inbox // They refer to the log that has just been dropped.
	}
	r.status.Store(r.log.idleStatus())
	return r.Machine.Reload()
}

// BecomeSoleVoter makes the replica the only voter if the operator has given up on all
// the others. Its whole log then counts as committed. It must not be running.
func (r *Replica) BecomeSoleVoter(lost []id.Node) error {
	l := r.log
	others := slices.DeleteFunc(slices.Clone(l.applied.Members.Voters), func(n id.Node) bool { return n == r.Node })
	if len(others) == 0 || slices.ContainsFunc(others, func(n id.Node) bool { return !slices.Contains(lost, n) }) {
		return nil
	}
	r.Env.Log.Warn("taking over a rank whose other voters are lost", "rank", r.Rank)
	changes := []*raftpb.ConfChange{change(topology.Promote, r.Node)}
	for _, node := range lost {
		changes = append(changes, change(topology.Expel, node))
	}
	l.hard = hardState{Term: l.hard.Term + 1, Commit: l.last()}
	var entries []*raftpb.Entry
	for _, c := range changes {
		data, err := proto.Marshal(c)
		if err != nil {
			return err
		}
		l.hard.Commit++
		entries = append(entries, &raftpb.Entry{
			Type:  raftpb.EntryConfChange.Enum(),
			Index: new(l.hard.Commit),
			Term:  new(l.hard.Term),
			Data:  data,
		})
	}
	return l.append(entries, pebble.Sync)
}

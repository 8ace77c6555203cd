package etcd

import (
	"context"
	"fmt"
	"slices"

	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
)

// Members are the nodes that hold the embedded etcd.
type Members struct {
	Voters, Learners []id.Node

	byNode  map[id.Node]*membership.Member
	unknown []*membership.Member // never started, and at no node's address
}

// Has reports whether a node is a member of either kind.
func (m *Members) Has(node id.Node) bool {
	return slices.Contains(m.Voters, node) || slices.Contains(m.Learners, node)
}

// Members returns etcd's members if this node leads it, and otherwise nil.
func (k *Keeper) Members() *Members { return k.members.Load() }

func (k *Keeper) listMembers() *Members {
	found := &Members{byNode: map[id.Node]*membership.Member{}}
	for _, m := range k.member.Cluster().Members() {
		node := k.nodeOf(m)
		switch {
		case node == 0 || found.byNode[node] != nil:
			found.unknown = append(found.unknown, m)
			continue
		case m.IsLearner:
			found.Learners = append(found.Learners, node)
		default:
			found.Voters = append(found.Voters, node)
		}
		found.byNode[node] = m
	}
	slices.Sort(found.Voters)
	slices.Sort(found.Learners)
	return found
}

// nodeOf goes by address for a member that has not started, as it has no name until then.
func (k *Keeper) nodeOf(m *membership.Member) (node id.Node) {
	if m.ID == k.member.MemberID() {
		return k.Mesh.Self
	}
	if _, err := fmt.Sscanf(m.Name, nameFormat, &node); err == nil {
		return node
	}
	for _, n := range k.Mesh.Map().Nodes {
		if peerURL(n.Address).String() == m.PeerURLs[0] {
			node = n.ID
		}
	}
	return node
}

// reconfigure takes one step towards the map's core.
func (k *Keeper) reconfigure(ctx context.Context) (err error) {
	server := k.member
	found := k.listMembers()
	wanted := k.Mesh.Map()
	k.members.Store(found)
	if i := slices.IndexFunc(found.unknown, func(m *membership.Member) bool { return m.IsLearner }); i >= 0 {
		_, err = server.RemoveMember(ctx, uint64(found.unknown[i].ID))
		return err
	}
	for node, m := range found.byNode {
		if n := wanted.Node(node); n != nil && m.PeerURLs[0] != peerURL(n.Address).String() {
			m.PeerURLs = []string{peerURL(n.Address).String()}
			_, err = server.UpdateMember(ctx, *m)
			if err == nil {
				return nil
			}
		}
	}
	step := wanted.Core().NextStep(topology.Group{
		Leader: k.Mesh.Self, Voters: found.Voters, Learners: found.Learners, Up: k.Mesh.Hears,
		// A member names itself through the log, and etcd refuses to promote one that is behind.
		Ready: func(n id.Node) bool { return k.Mesh.Hears(n) && found.byNode[n] != nil && found.byNode[n].Name != "" },
	})
	switch m := found.byNode[step.Node]; step.Action {
	case topology.Wait:
		return err
	case topology.AddLearner:
		urls := types.URLs{*peerURL(wanted.Node(step.Node).Address)}
		_, err = server.AddMember(ctx, *membership.NewMemberAsLearner("", urls, "", new(k.Env.Now())))
	case topology.Promote:
		_, err = server.PromoteMember(ctx, uint64(m.ID))
	case topology.Demote, topology.Expel: // etcd cannot demote, so the node comes back as a learner.
		_, err = server.RemoveMember(ctx, uint64(m.ID))
	case topology.HandOverLead:
		err = server.MoveLeader(ctx, server.Lead(), uint64(m.ID))
	}
	if err == nil {
		k.Env.Log.Info("changed the members of etcd", "step", step.Action, "node", step.Node)
	}
	return err
}

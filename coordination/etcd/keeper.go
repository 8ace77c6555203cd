package etcd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/storage/wal"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
)

const (
	tendInterval = 100 * time.Millisecond
	stepTimeout  = 3 * time.Second
	// absenceInterval is how often a member without a leader asks whether it still is one.
	absenceInterval = 2 * time.Second
)

// Keeper runs this node's member of the embedded etcd whenever the map puts the
// node in the core. While that member leads, it also brings the others into line.
type Keeper struct {
	Env     *coordination.Env
	Mesh    *mesh.Mesh
	Client  *clientv3.Client
	Address netip.AddrPort
	Dir     string
	// etcd reads its certificates from files, on each handshake.
	KeyPairFile, AuthorityFile string

	member  *member
	asked   time.Time
	members atomic.Pointer[Members]
}

// Open starts the member that the directory holds. If there is none and found is set, it founds an etcd.
func (k *Keeper) Open(found bool) (err error) {
	k.Env = k.Mesh.EnvOr(k.Env)
	switch {
	case wal.Exist(filepath.Join(k.Dir, "member", "wal")) || found:
		k.member, err = k.start("")
	case slices.Equal(k.Mesh.Map().Core().Voters(), []id.Node{k.Mesh.Self}):
		err = fmt.Errorf("%s is missing; restore it, or rebuild it with `nasd recover`", k.Dir)
	}
	return err
}

// Run tends the member until ctx ends, and then stops it.
func (k *Keeper) Run(ctx context.Context) {
	k.Env = k.Mesh.EnvOr(k.Env)
	for ctx.Err() == nil {
		step, cancel := context.WithTimeout(ctx, stepTimeout)
		if err := k.tend(step); err != nil {
			k.Env.Log.Debug("cannot tend the embedded etcd; will try again", "error", err)
		}
		cancel()
		pause := tendInterval
		if k.member != nil && k.member.clients == nil && k.member.votes() {
			pause /= 20 // The node cannot finish starting until its member takes clients.
		}
		_ = k.Mesh.Pause(ctx, pause)
	}
	if k.member != nil {
		k.member.stop(k.successor())
	}
}

// successor returns a voter that could take the lead from this one, or nil.
func (k *Keeper) successor() *membership.Member {
	found := k.listMembers()
	i := slices.IndexFunc(found.Voters, func(n id.Node) bool { return n != k.Mesh.Self && k.Mesh.Hears(n) })
	if i < 0 || k.member.Lead() != uint64(k.member.MemberID()) {
		return nil
	}
	return found.byNode[found.Voters[i]]
}

func (k *Keeper) tend(ctx context.Context) error {
	m := k.member
	if m == nil {
		if slices.Contains(k.Mesh.Map().Core().Nodes, k.Mesh.Self) {
			return k.join(ctx)
		}
		return nil
	}
	if k.expelled(ctx) {
		k.Env.Log.Info("this node no longer holds a member of etcd")
		m.stop(nil)
		k.member = nil
		k.members.Store(nil)
		return os.RemoveAll(k.Dir)
	}
	if time.Since(m.toppedUp) > headroomInterval {
		m.toppedUp = time.Now()
		_ = keepHeadroom(k.Dir, m.Backend().Size()) // Not every disk can, and a full one cannot.
	}
	m.serveClients(k.Mesh)
	if m.Lead() != uint64(m.MemberID()) {
		k.members.Store(nil)
		return nil
	}
	return k.reconfigure(ctx)
}

// expelled reports whether the member has been removed. One that was down at the time is never
// told, so a member that has stopped or has no leader asks the others.
func (k *Keeper) expelled(ctx context.Context) bool {
	m := k.member
	leaderless := m.Lead() == 0 && time.Since(k.asked) > absenceInterval && !slices.Equal(k.listMembers().Voters, []id.Node{k.Mesh.Self})
	if !closed(m.StopNotify()) && !leaderless {
		return false
	}
	m.dropClients()
	ctx, cancel := context.WithTimeout(ctx, 2*tendInterval)
	defer cancel()
	list, err := k.Client.MemberList(ctx)
	k.asked = time.Now()
	return err == nil && !slices.ContainsFunc(list.Members, func(other *etcdserverpb.Member) bool { return other.ID == uint64(m.MemberID()) })
}

// join starts the learner that etcd's leader has added for this node.
func (k *Keeper) join(ctx context.Context) error {
	list, err := k.Client.MemberList(ctx)
	if err != nil {
		return err
	}
	others, added := "", false
	for _, other := range list.Members {
		switch {
		case other.Name == memberName(k.Mesh.Self):
			// It has run before and lost its log. It must not vote again under that ID.
			_, err := k.Client.MemberRemove(ctx, other.ID)
			return err
		case other.Name == "" && other.PeerURLs[0] == peerURL(k.Address).String():
			added = true
		default:
			others += fmt.Sprintf(",%x=%s", other.ID, other.PeerURLs[0])
		}
	}
	if !added {
		return errors.New("etcd's leader has not added this node yet")
	}
	if err := os.RemoveAll(k.Dir); err != nil { // which an earlier attempt may have left
		return err
	}
	k.member, err = k.start(others)
	return err
}

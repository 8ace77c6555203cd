package replica

import (
	"fmt"
	"sync/atomic"
	"testing"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// trio is a rank of three that node 1 leads, with a sublease at node 3.
type trio struct {
	Peers
	members [4]*member
	lose    atomic.Pointer[func(*raftpb.Message) bool]
	ready   atomic.Bool
	// upgraded raises the cluster's format.
	upgraded atomic.Bool
}

func (r *trio) Format() wire.Format {
	if r.upgraded.Load() {
		return wire.Format2
	}
	return wire.Format1
}

func (*trio) Hears(id.Node) bool   { return true }
func (*trio) Cramped(id.Node) bool { return false }
func (*trio) Map() *topology.Map {
	return &topology.Map{Ranks: []topology.Rank{{Nodes: []id.Node{1, 2, 3}, Home: 1}}}
}

func (r *trio) Send(_ id.Rank, m *raftpb.Message) bool {
	if lose := r.lose.Load(); r.ready.Load() && (lose == nil || !(*lose)(m)) {
		r.members[m.GetTo()].Deliver(proto.CloneOf(m))
	}
	return true
}

func startTrio(t *testing.T) *trio {
	r := new(trio)
	for node := id.Node(1); node <= 3; node++ {
		fs := disktest.New(1 << 30)
		c := open(t, node, fs)
		c.Peers = r
		replica, err := Open(c)
		if err == nil {
			err = replica.Found(1, 2, 3)
		}
		if err != nil {
			t.Fatal(err)
		}
		r.members[node] = run(t, replica, fs)
	}
	r.ready.Store(true)
	r.members[1].prepare(t)
	disktest.Await(t, "node 3 answers", func() bool { return r.lookUp(".") != nil })
	return r
}

// cutOff loses the messages of one node, and no others.
func (r *trio) cutOff(node uint64) {
	r.lose.Store(new(func(m *raftpb.Message) bool { return m.GetTo() == node || m.GetFrom() == node }))
}

func (r *trio) lookUp(name string) *metadata.Reply {
	return r.members[3].FollowerQuery(&metadata.Request{Op: &metadata.Lookup{Dir: top, Name: name}})
}

// createAndLookUp fails if the holder denies a name that a leader has acknowledged.
func (r *trio) createAndLookUp(t *testing.T, leader id.Node, name string) {
	t.Helper()
	r.members[leader].must(t, &metadata.Create{Dir: top, Name: name, Type: metadata.FIFO})
	if reply := r.lookUp(name); reply != nil && reply.Errno != 0 {
		t.Errorf("the holder says of %q: %v", name, reply.Errno)
	}
}

func TestASubleaseHolderShowsEachCommandThatWasAnswered(t *testing.T) {
	r := startTrio(t)
	for i := range 50 {
		r.createAndLookUp(t, 1, fmt.Sprint(i))
		disktest.Await(t, "it answers again", func() bool { return r.lookUp(fmt.Sprint(i)) != nil })
	}
}

func TestACommitOutwaitsASubleaseHolderThatGetsNoEntries(t *testing.T) {
	r := startTrio(t)
	r.lose.Store(new(func(m *raftpb.Message) bool { return m.GetTo() == 3 && m.GetType() == raftpb.MsgApp }))
	r.createAndLookUp(t, 1, "new")
	r.lose.Store(nil)
	disktest.Await(t, "it answers again", func() bool { return r.lookUp("new") != nil })
}

func TestASubleaseHolderIsSilentUntilItHearsOfTheCommit(t *testing.T) {
	r := startTrio(t)
	var entry atomic.Uint64
	r.lose.Store(new(func(m *raftpb.Message) bool {
		if len(m.Entries) > 0 {
			entry.Store(m.Entries[0].GetIndex())
		}
		return m.GetTo() == 3 && entry.Load() > 0 && m.GetCommit() >= entry.Load()
	}))
	r.createAndLookUp(t, 1, "new")
}

func TestAHandOverOutwaitsASubleaseHolderThatIsCutOff(t *testing.T) {
	r := startTrio(t)
	r.cutOff(3)
	r.members[1].Resign()
	disktest.Await(t, "node 2 leads", func() bool { return r.members[2].Status().Leadership != nil })
	r.createAndLookUp(t, 2, "new")
}

func TestASubleaseHolderWithASlowDiskConfirmsEntriesBeforeItSyncs(t *testing.T) {
	r, release := startTrio(t), make(chan struct{})
	defer close(release)
	r.members[3].fs.OnSync(".log", func(string) error {
		<-release
		return nil
	})
	var confirmed atomic.Bool
	r.lose.Store(new(func(m *raftpb.Message) bool {
		if m.GetType() == raftpb.MsgReadIndex && m.Context == nil {
			confirmed.Store(true)
		}
		return false
	}))
	for i := 0; !confirmed.Load(); i++ {
		r.createAndLookUp(t, 1, fmt.Sprint(i))
		if i == 20 {
			t.Fatal("each commit waits for its next renewal")
		}
	}
}

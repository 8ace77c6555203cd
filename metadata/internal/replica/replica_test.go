package replica

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

const top id.Inode = 1

type member struct {
	*Replica
	fs     *disktest.FS
	failed chan error
}

// alone is the peers of a cluster of one.
type alone struct{ Peers }

func (alone) Map() *topology.Map  { return topology.Found(topology.Node{}) }
func (alone) Format() wire.Format { return wire.NewestFormat }
func (alone) Hears(id.Node) bool  { return true }

func open(t *testing.T, node id.Node, fs *disktest.FS) Config {
	c := Config{Node: node, Disk: fs.Disk(t), Peers: alone{}, Env: coordination.NewEnv(disktest.Log(t))}
	var err error
	c.DB, err = c.Disk.OpenDB(disk.DBOptions{Name: "db", CacheSize: 32 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.DB.Close() }) // Some tests break it.
	return c
}

func run(t *testing.T, r *Replica, fs *disktest.FS) *member {
	m, stopped := &member{r, fs, make(chan error, 1)}, make(chan struct{})
	go func() {
		err := r.Run(t.Context())
		for err == nil && t.Context().Err() == nil { // It has been rebuilt.
			err = r.Run(t.Context())
		}
		m.failed <- err
		close(stopped)
	}()
	t.Cleanup(func() {
		<-stopped
		r.Machine.Close()
	})
	return m
}

// startAlone runs a one-member rank with a share, founding it if fs is empty.
func startAlone(t *testing.T, fs *disktest.FS) *member {
	r, err := Open(open(t, 1, fs))
	if err == nil {
		err = r.Found(1)
	}
	if err != nil {
		t.Fatal(err)
	}
	m := run(t, r, fs)
	m.prepare(t)
	return m
}

func (m *member) prepare(t *testing.T) {
	disktest.Await(t, "the replica leads", func() bool { return m.Status().Leadership != nil })
	m.must(t, &metadata.AddInodes{Range: id.InodeRange{First: top, End: 1 << 20}})
	m.must(t, &metadata.MakeRoot{Share: 1})
}

func (m *member) try(ctx context.Context, op metadata.Op) error {
	leadership := m.Status().Leadership
	if leadership == nil {
		return ErrNotLeader
	}
	reply, err := leadership.Do(ctx, &metadata.Request{Op: op})
	if err != nil {
		return err
	}
	return reply.Err()
}

func (m *member) must(t *testing.T, op metadata.Op) {
	t.Helper()
	if err := m.try(t.Context(), op); err != nil {
		t.Errorf("%T: %v", op, err)
	}
}

// symlink returns a command of about 4 KiB.
func symlink(i int) *metadata.Create {
	return &metadata.Create{Dir: top, Name: fmt.Sprint(i), Type: metadata.Symlink, LinkTo: strings.Repeat("x", 4000)}
}

func TestCommandsThatWaitShareOneSync(t *testing.T) {
	m := startAlone(t, disktest.New(1<<30))
	var syncs atomic.Int32
	release := make(chan struct{})
	m.fs.OnSync(".log", func(string) error {
		syncs.Add(1)
		<-release
		return nil
	})
	var group sync.WaitGroup
	group.Go(func() { m.must(t, symlink(0)) })
	disktest.Await(t, "the first command syncs", func() bool { return syncs.Load() == 1 })
	for i := 1; i <= 20; i++ {
		group.Go(func() { m.must(t, &metadata.Create{Dir: top, Name: fmt.Sprint(i), Type: metadata.FIFO}) })
	}
	disktest.Await(t, "the others queue", func() bool { return len(m.proposals) == 20 })
	close(release)
	group.Wait()
	if syncs.Load() != 2 {
		t.Errorf("21 commands took %d syncs", syncs.Load())
	}
}

func TestTheLogIsTruncatedAndEveryCommandSurvivesAPowerCut(t *testing.T) {
	m := startAlone(t, disktest.New(1<<30))
	const commands = 3 * truncateStep / 4000
	for i := range commands {
		m.must(t, symlink(i))
	}
	fs := m.fs.PowerCut(0, 0)
	stored, err := openLog(open(t, 1, fs.PowerCut(0, 0)).DB, 0)
	if err != nil || stored.size > truncateStep+8000 {
		t.Errorf("the log holds %d bytes: %v", stored.size, err)
	}
	if got := startAlone(t, fs).Machine.Ledger().Inodes; got != commands+1 {
		t.Errorf("%d inodes survived, want %d", got, commands+1)
	}
}

func TestAFailedSyncStopsTheReplicaAndAcknowledgesNothing(t *testing.T) {
	m := startAlone(t, disktest.New(1<<30))
	m.fs.OnSync(".log", func(string) error {
		m.fs.Heal()
		return syscall.EIO
	})
	if m.try(t.Context(), symlink(1)) == nil || <-m.failed == nil || m.try(t.Context(), symlink(2)) == nil {
		t.Error("the replica carried on")
	}
}

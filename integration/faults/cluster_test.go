//go:build faults

package faults

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/victim"
	"github.com/nasd-project/nasd/ops/admin"
)

// hang is how long anything may take once no fault is left.
const hang = 2 * time.Minute

const smbUser = "tester"

// cluster is some machines, and what has been found wrong with them.
type cluster struct {
	// ctx ends with the first finding.
	ctx      context.Context
	abort    context.CancelCauseFunc
	program  string
	dir      string
	diary    *log.Logger
	machines []*machine
	tally    *tally
	// ailing is set once a disk has been given cause to refuse a write.
	ailing atomic.Bool
}

// startCluster keeps the logs in a directory, which it removes unless the test fails.
func startCluster(t *testing.T, program string, size int, format wire.Format, tally *tally) *cluster {
	t.Helper()
	dir, err := os.MkdirTemp("", "nasd-faults")
	rig.Check(t, err)
	create := func(name string) *os.File {
		f, err := os.OpenFile(filepath.Join(dir, name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		rig.Check(t, err)
		t.Cleanup(func() { _ = f.Close() })
		return f
	}
	c, host := &cluster{program: program, dir: dir, tally: tally, diary: log.New(create("faults.log"), "", log.Lmicroseconds)}, rig.Subnet()
	c.ctx, c.abort = context.WithCancelCause(context.Background())
	life, end := context.WithCancel(context.Background())
	var supervisors sync.WaitGroup
	defer t.Cleanup(func() {
		end()
		supervisors.Wait()
		c.machines = nil
		if t.Failed() {
			t.Log("the logs are in", dir)
		} else {
			_ = os.RemoveAll(dir)
		}
	})
	for n := id.Node(1); int(n) <= size; n++ {
		m := &machine{cluster: c, id: n, disk: victim.NewDisk(diskSize), log: create(fmt.Sprint(n, ".log"))}
		m.orders = victim.Orders{Dir: filepath.Join(dir, fmt.Sprint(n)), Listen: host(int(n)), Format: format, Links: map[id.Node]victim.Link{}}
		m.admin, m.address = admin.NewClient(m.orders.Dir), m.orders.Listen
		if n > 1 {
			m.orders.Join, err = c.machines[0].admin.Token(c.ctx, time.Hour)
			rig.Check(t, err)
		}
		c.machines = append(c.machines, m)
		supervisors.Go(func() { m.supervise(life) })
		c.await("a new node is ready", m.ready)
		m.order(func(o *victim.Orders) { o.Join = "" })
		rig.Check(t, context.Cause(c.ctx))
	}
	c.awaitHealth()
	c.insist("set the cluster up", func(ctx context.Context, a *admin.Client) error {
		if _, err := a.SetShare(ctx, "data", admin.ShareChange{Squash: new(share.SquashNone)}); err != nil {
			return err
		}
		if _, err := a.Tune(ctx, tuning.Changes{"rewrite-delay": "300ms", "sync-interval": "300ms"}); err != nil {
			return err
		}
		return a.AddUser(ctx, account.User{Name: smbUser, UID: 2000, GID: 2000}, rig.Password)
	})
	rig.Check(t, context.Cause(c.ctx))
	return c
}

// fail records a finding, and ends the run.
func (c *cluster) fail(format string, args ...any) {
	if c.ctx.Err() == nil {
		c.diary.Printf("FOUND: "+format, args...)
		c.abort(fmt.Errorf(format, args...))
	}
}

func (c *cluster) hung(what string) {
	for _, m := range c.machines {
		m.saveProfile("goroutine?debug=1", fmt.Sprint("hung-", m.id))
	}
	c.fail("hung: %s", what)
}

func (c *cluster) await(what string, holds func() bool) {
	c.keepTrying(func() error {
		if holds() {
			return nil
		}
		return fmt.Errorf("waiting until %s", what)
	})
}

func (c *cluster) keepTrying(try func() error) {
	for began := time.Now(); c.ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		if err := try(); err == nil {
			return
		} else if time.Since(began) > hang {
			c.hung(err.Error())
		}
	}
}

// insist repeats an operator's command until it succeeds.
func (c *cluster) insist(what string, do func(context.Context, *admin.Client) error) {
	c.keepTrying(func() error {
		ctx, cancel := context.WithTimeout(c.ctx, hang/2)
		defer cancel()
		if err := do(ctx, c.machines[rand.IntN(len(c.machines))].admin); err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
		return nil
	})
}

// awaitStatus waits for a status of which there is no complaint.
func (c *cluster) awaitStatus(complaint func(admin.Status) string) {
	c.insist("read the status", func(ctx context.Context, a *admin.Client) error {
		status, err := a.Status(ctx)
		if err == nil && complaint(status) != "" {
			return fmt.Errorf("%s: %+v", complaint(status), status)
		}
		return err
	})
}

func (c *cluster) awaitHealth() {
	c.awaitStatus(func(s admin.Status) string {
		if s.Health != admin.Healthy || slices.ContainsFunc(c.machines, func(m *machine) bool { return !m.ready() }) {
			return "the cluster is not healthy"
		}
		return ""
	})
}

func (m *machine) port(port uint16) netip.AddrPort { return netip.AddrPortFrom(m.address, port) }

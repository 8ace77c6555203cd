//go:build faults

package faults

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/integration/internal/victim"
)

const (
	faultsPerSchedule = 6
	stormLength       = 10 * time.Second
)

// A fault begins, and returns what ends it.
type fault func(b blow) (end func())

// blow is one fault of a schedule. All its choices come from its seed.
type blow struct {
	*cluster
	*rand.Rand
	target *machine
	// frail is the one machine whose copies rot, so that another is always good.
	frail *machine
}

// mortal are the faults that end a process, and catalogue is all of them.
var (
	mortal = map[string]fault{
		"kill":              kill,
		"graceful restart":  restart,
		"power cut":         func(b blow) func() { return b.cutPower(b.target) },
		"power cut of all":  func(b blow) func() { return b.cutPower(b.machines...) },
		"disk with no room": func(b blow) func() { return b.afflict(victim.Ailment{Full: true}) },
		"write errors":      func(b blow) func() { return b.afflict(victim.Ailment{Suffix: b.someFiles(), Writes: b.someShare()}) },
		"read errors": func(b blow) func() {
			return b.onFrail().afflict(victim.Ailment{Suffix: pick(b.Rand, ".seg", ".sst"), Reads: b.someShare()})
		},
		"fsync errors": func(b blow) func() { return b.afflict(victim.Ailment{Suffix: b.someFiles(), Syncs: b.someShare()}) },
	}
	survivable = map[string]fault{
		"pause":             pause,
		"partition":         func(b blow) func() { return b.sever(b.someOthers(), cut, cut) },
		"isolation":         func(b blow) func() { return b.sever(b.others(), cut, cut) },
		"one-way partition": oneWay,
		"firewall":          func(b blow) func() { return b.sever(b.someOthers(), cut, victim.Link{}) },
		"delay": func(b blow) func() {
			return b.degrade(victim.Link{Delay: b.between(time.Millisecond, 150*time.Millisecond)})
		},
		"loss":      func(b blow) func() { return b.degrade(victim.Link{Loss: b.Float64() / 4}) },
		"full disk": func(b blow) func() { return b.afflict(victim.Ailment{Full: true, Room: 1 + b.Uint64N(48<<20)}) },
		"slow disk": func(b blow) func() {
			return b.afflict(victim.Ailment{Lag: b.between(10*time.Millisecond, 4*time.Second)})
		},
		"bit rot": rot,
		clockJump: jump,
	}
)

const clockJump = "clock jump"

var cut = victim.Link{Deaf: true, Mute: true}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func (b blow) between(least, most time.Duration) time.Duration {
	return least + time.Duration(b.Int64N(int64(most-least)))
}

func (b blow) someFiles() string  { return pick(b.Rand, "", ".seg", ".seg", ".log") }
func (b blow) someShare() float64 { return pick(b.Rand, 0.02, 0.3, 1) }

func (b blow) onFrail() blow {
	b.target = b.frail
	return b
}

func (b blow) others() []*machine {
	return slices.DeleteFunc(slices.Clone(b.machines), func(m *machine) bool { return m == b.target })
}

func (b blow) someOthers() []*machine {
	others := b.others()
	b.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	return others[:min(1+b.IntN(3), len(others))]
}

func kill(b blow) func() {
	<-b.target.stop(syscall.SIGKILL)
	return b.target.release
}

func restart(b blow) func() {
	off := b.target.stop(syscall.SIGTERM)
	return func() {
		select {
		case <-off:
		case <-time.After(hang):
			b.hung(fmt.Sprintf("node %d does not stop", b.target.id))
		}
		b.target.release()
	}
}

func pause(b blow) func() {
	b.target.signal(syscall.SIGSTOP)
	return func() { b.target.signal(syscall.SIGCONT) }
}

// cutPower drops all that was not synced, or tears it.
func (b blow) cutPower(machines ...*machine) func() {
	var off []<-chan struct{}
	for _, m := range machines {
		off = append(off, m.stop(syscall.SIGKILL))
	}
	for i, m := range machines {
		<-off[i]
		m.disk.PowerCut(pick(b.Rand, 0, 0, 30, 80), b.Uint64())
	}
	return func() {
		for _, m := range machines {
			m.release()
		}
	}
}

// sever sets the links of the connections that some peers make to the target, and of those that it makes to them.
func (b blow) sever(peers []*machine, inbound, outbound victim.Link) func() {
	set := func(inbound, outbound victim.Link) {
		for _, peer := range peers {
			b.target.order(func(o *victim.Orders) { o.Links[peer.id] = inbound })
			peer.order(func(o *victim.Orders) { o.Links[b.target.id] = outbound })
		}
	}
	set(inbound, outbound)
	return func() { set(victim.Link{}, victim.Link{}) }
}

func (b blow) degrade(link victim.Link) func() { return b.sever(b.others(), link, link) }

func oneWay(b blow) func() {
	deaf := b.IntN(2) == 0
	return b.sever(b.someOthers(), victim.Link{Deaf: deaf, Mute: !deaf}, victim.Link{Deaf: !deaf, Mute: deaf})
}

func (b blow) afflict(a victim.Ailment) func() {
	if a.Lag == 0 {
		b.ailing.Store(true)
	}
	b.diary.Printf("  %+v", a)
	b.target.disk.Suffer(a)
	return func() { b.target.disk.Suffer(victim.Ailment{}) }
}

func rot(b blow) func() {
	segments := b.frail.disk.Files().Files(".seg")
	for _, path := range slices.Sorted(maps.Keys(segments)) {
		for range min(segments[path], 3) {
			if b.frail.disk.Rot(path, b.Int64N(segments[path])) == nil { // Compaction may have removed it.
				b.tally.add("bytes flipped", 1)
			}
		}
	}
	return func() {}
}

func jump(b blow) func() {
	const day = 24 * time.Hour
	skew := pick(b.Rand, 3*time.Second, time.Minute, time.Hour, 2*day, 400*day) * time.Duration(pick(b.Rand, -1, 1))
	b.diary.Printf("  by %v", skew)
	b.target.order(func(o *victim.Orders) { o.Skew = skew })
	return func() { b.target.order(func(o *victim.Orders) { o.Skew = 0 }) }
}

// schedule says which faults a storm draws from.
type schedule struct {
	seed uint64
	// only, if set, names the faults.
	only []string
	// veteran, if set, is a machine whose process must live on.
	veteran *machine
}

func (s schedule) catalogue(size int) map[string]fault {
	all := maps.Clone(survivable)
	maps.Copy(all, mortal)
	maps.DeleteFunc(all, func(name string, _ fault) bool {
		needsPeers := strings.Contains(name, "partition") || slices.Contains([]string{"isolation", "firewall", "delay", "loss", "bit rot", "read errors"}, name)
		return s.only != nil && !slices.Contains(s.only, name) || name == clockJump && !*clocks ||
			size == 1 && needsPeers || s.veteran != nil && name == "power cut of all"
	})
	return all
}

// storm lets faults overlap freely, on any number of machines, and returns when all have ended.
func (c *cluster) storm(s schedule) {
	random, catalogue := rand.New(rand.NewPCG(s.seed, 0)), s.catalogue(len(c.machines))
	frail := pick(random, slices.DeleteFunc(slices.Clone(c.machines), func(m *machine) bool { return m == s.veteran })...)
	var blows sync.WaitGroup
	for range faultsPerSchedule {
		b := blow{c, rand.New(rand.NewPCG(random.Uint64(), 0)), pick(random, c.machines...), frail}
		name := pick(random, slices.Sorted(maps.Keys(catalogue))...)
		if mortal[name] != nil && b.target == s.veteran {
			b.target = pick(random, b.others()...)
		}
		at, length := b.between(300*time.Millisecond, stormLength), b.between(200*time.Millisecond, 4*time.Second)
		blows.Go(func() {
			time.Sleep(at)
			c.diary.Printf("%s at node %d begins", name, b.target.id)
			c.tally.add("fault: "+name, 1)
			end := catalogue[name](b)
			time.Sleep(length)
			end()
			c.diary.Printf("%s at node %d ends", name, b.target.id)
		})
	}
	blows.Wait()
}

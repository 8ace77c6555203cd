package integration

import (
	"encoding/binary"
	"fmt"
	"net"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/nasd/node"
)

const (
	nlmProgram, nsmProgram = 100021, 100024

	nlmTest, nlmLock, nlmCancel, nlmUnlock, nlmGranted = 1, 2, 3, 4, 5
	nlmOneWay, nlmResult, nlmShare, nlmUnshare         = 5, 10, 20, 21

	granted, denied, noLocks, blocked = 0, 1, 2, 3
)

// process is one on an NFS client, which locks one file.
type process struct {
	nfs3.Client
	t    *testing.T
	file nfs3.Handle
	pid  uint32
}

func (p process) args(procedure uint32, blocks bool, offset, length uint64) nfs3.Args {
	args := nfs3.Args{}.Str("cookie")
	if procedure == nlmLock || procedure == nlmCancel {
		args = args.U32(map[bool]uint32{true: 1}[blocks])
	}
	if procedure != nlmUnlock {
		args = args.U32(1) // exclusive
	}
	return args.Str("client").Opaque(p.file).Str("owner").U32(p.pid).U64(offset).U64(length).U32(0, 3)
}

func (p process) call(procedure uint32, args nfs3.Args) (status uint32, rest *nfs3.Reader) {
	p.t.Helper()
	r, err := p.Call(nfs3.Header{Program: nlmProgram, Version: 4, Procedure: procedure}, args)
	rig.Check(p.t, err)
	rig.Equal(p.t, "the cookie", r.Str(), "cookie")
	return r.U32(), r
}

func (p process) gets(want, procedure uint32, offset, length uint64) *nfs3.Reader {
	p.t.Helper()
	status, rest := p.call(procedure, p.args(procedure, want == blocked, offset, length))
	rig.Equal(p.t, "the status", status, want)
	return rest
}

func TestALockBindsBothProtocolsWhateverDiesOrMoves(t *testing.T) {
	cluster, a, _, c := twoHeads(t)
	file := ok(t, c.Create(dirOn(t, cluster, c, "d", 0), "f", 0o666)).Handle
	p, f := process{c, t, file, 1}, a.open(smb3.Create{Name: `d\f`, Access: smb3.Read | smb3.Write})
	p.gets(granted, nlmLock, 0, 100)
	p.gets(granted, nlmUnlock, 40, 20)
	a.do(f.Lock(40, 20, smb3.Exclusive|smb3.AtOnce))
	stillHeld := func() {
		t.Helper()
		other := process{cluster.Node(2).Mount("/data"), t, file, 2}
		holder := other.gets(denied, nlmTest, 60, 0)
		rig.Equal(t, "the holder", fmt.Sprint(holder.U32(), holder.U32(), holder.Str(), holder.U64(), holder.U64()), "1 160 40")
		other.gets(denied, nlmLock, 50, 1)
		a.fails(smb3.LockNotGranted, f.Lock(99, 1, smb3.Exclusive|smb3.AtOnce))
		a.fails(smb3.LockConflict, f.Write(0, []byte("x")))
	}
	stillHeld()
	cluster.Move("d", 2)
	stillHeld()
	for _, victim := range []id.Node{1, 3} { // the lock's head, and its rank's leader
		cluster.Kill(victim)
		stillHeld()
		cluster.Revive(victim)
		cluster.AwaitRest()
	}
	cluster.Check()

	b := drive{cluster.Node(3).Map("alice", "data"), t}
	waiting := b.Send(b.open(smb3.Create{Name: `d\f`, Access: smb3.Read | smb3.Write}).Lock(0, 10, smb3.Exclusive))
	answers(t, smb3.Pending, b.First(waiting))
	p.Client = cluster.Node(1).Mount("/data")
	_, err := p.Call(nfs3.Header{Program: nsmProgram, Version: 1, Procedure: 6}, nfs3.Args{}.Str("client.example.com").U32(5))
	rig.Check(t, err)
	answers(t, 0, b.Last(waiting))

	dir := cluster.Any().Config.DataDir
	listed := regexp.MustCompile(`(?m)^(\S+) .*alice.* w40\+20 +data/d/f`).FindStringSubmatch(rig.Run(t, rig.Command(t, "locks", "--data", dir)))
	failsWith(t, rig.Command(t, "locks", "close", listed[1], "--data", dir), "--yes")
	failsWith(t, rig.Command(t, "locks", "close", "1/1", "--yes", "--data", dir), "nothing is held")
	rig.Run(t, rig.Command(t, "locks", "close", listed[1], "--yes", "--data", dir))
	p.gets(granted, nlmLock, 40, 20)
	a.fails(smb3.FileClosed, f.Read(0, 1))
}

func TestOneNumberAtTwoAddressesIsTwoOwners(t *testing.T) {
	heads := mountAll(threeNodes(t))
	file := newFile(t, heads[0], "f", nil)
	first, second := process{heads[0], t, file, 0}, process{heads[1], t, file, 0}
	first.gets(granted, nlmLock, 0, 0)
	second.gets(granted, nlmUnlock, 0, 0)
	second.gets(denied, nlmLock, 0, 0)
}

// lockDaemon is a client's portmapper and lock manager on one UDP port. It gives each call's procedure to calls.
func lockDaemon(t *testing.T, answer *atomic.Uint32) (port uint16, calls chan uint32) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	port, calls = socket.LocalAddr().(*net.UDPAddr).AddrPort().Port(), make(chan uint32, 16)
	go func() {
		for message := make([]byte, 2048); ; {
			_, from, err := socket.ReadFromUDP(message)
			if err != nil {
				return
			}
			word := func(i int) uint32 { return binary.BigEndian.Uint32(message[4*i:]) }
			reply := nfs3.Args{}.U32(word(0), 1, 0, 0, 0, 0)
			if word(3) != nlmProgram {
				_, _ = socket.WriteToUDP(reply.U32(uint32(port)), from)
				continue
			}
			_, _ = socket.WriteToUDP(reply.Str("").U32(answer.Load()), from)
			calls <- word(5)
		}
	}()
	return port, calls
}

func TestAWaitingNFSClientIsCalledBack(t *testing.T) {
	t.Parallel()
	var answer atomic.Uint32
	port, calls := lockDaemon(t, &answer)
	n := rig.Start(t, func(c *node.Config) { c.ClientPortmap = port })
	c := rig.Mount(t, "udp", n.Address(), "/data")
	file := newFile(t, c, "f", nil)
	first, second, third := process{c, t, file, 1}, process{c, t, file, 2}, process{c, t, file, 3}
	first.gets(granted, nlmLock, 0, 0)
	second.gets(blocked, nlmLock, 0, 10)
	third.gets(blocked, nlmLock, 20, 10)
	third.gets(granted, nlmCancel, 20, 10)
	first.gets(granted, nlmUnlock, 0, 0)
	rig.Equal(t, "the call", <-calls, nlmGranted)
	first.gets(denied, nlmLock, 0, 10)
	first.gets(granted, nlmLock, 20, 10)

	// A lock that its client no longer wants is not left held.
	answer.Store(denied)
	third.gets(blocked, nlmLock, 20, 10)
	first.gets(granted, nlmUnlock, 0, 0)
	<-calls
	await(t, "the lock is free", func() bool {
		status, _ := first.call(nlmTest, first.args(nlmTest, false, 20, 10))
		return status == granted
	})

	socket, err := net.Dial("udp", n.Address().String())
	rig.Check(t, err)
	defer socket.Close()
	_, err = socket.Write(nfs3.Header{XID: 1, Program: nlmProgram, Version: 4, Procedure: nlmUnlock + nlmOneWay}.Message(second.args(nlmUnlock, false, 0, 0)))
	rig.Check(t, err)
	rig.Equal(t, "the call", <-calls, nlmUnlock+nlmResult)
	first.gets(granted, nlmLock, 0, 0)
}

func TestNFSSharesBindSMBAndLocksAreBounded(t *testing.T) {
	_, d, c := mapped(t)
	d.put("f", "text")
	p := process{c, t, ok(t, c.Lookup(c.Root, "f")).Handle, 1}
	const denyWrite, read = 2, 1
	share := nfs3.Args{}.Str("cookie").Str("pc").Opaque(p.file).Str("owner").U32(denyWrite, read, 0)
	p.call(nlmShare, share)
	d.fails(smb3.SharingViolation, opening("f", smb3.Write))
	p.call(nlmUnshare, share)
	f := d.open(smb3.Create{Name: "f"})
	status, _ := p.call(nlmShare, share)
	rig.Equal(t, "the status", status, denied)

	for batch := range uint64(4) {
		many := f.Lock(0, 0, 0)
		many.Body = smb3.Body{48, 0, 0, 4}.Put(many.Body[4:24])
		for i := range uint64(1024) {
			many.Body = many.Body.Put(batch<<10|i, uint64(1), uint64(smb3.Exclusive|smb3.AtOnce))
		}
		d.do(many)
	}
	d.fails(smb3.NoResources, f.Lock(1<<20, 1, smb3.Exclusive))
	p.gets(noLocks, nlmLock, 1<<20, 1)
}

func TestALateCopyOfALockCallChangesNothing(t *testing.T) {
	_, a, _, c := twoHeads(t)
	p := process{c, t, ok(t, c.Create(c.Root, "f", 0o666)).Handle, 1}
	lock := func(xid uint32) uint32 {
		r, err := c.Call(nfs3.Header{XID: xid, Program: nlmProgram, Version: 4, Procedure: nlmLock}, p.args(nlmLock, false, 0, 1))
		rig.Check(t, err)
		r.Str()
		return r.U32()
	}
	rig.Equal(t, "the first lock", lock(1), granted)
	p.gets(granted, nlmUnlock, 0, 1)
	rig.Equal(t, "its copy", lock(1), granted)

	f := a.open(smb3.Create{Name: "f", Access: smb3.Read | smb3.Write})
	a.do(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce))
	rig.Equal(t, "the second lock", lock(2), denied)
	a.do(f.Lock(0, 1, smb3.Unlock))
	rig.Equal(t, "its copy", lock(2), denied)
	a.do(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce))
}

//go:build soak

package soak

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const (
	memoryCap   = 1 << 30
	crowdSize   = 1000
	crowdHosts  = 2
	siegeLength = 20 * time.Second
	mib         = 1 << 20
)

// siege is a node, and a crowd of connections that all do one thing to it.
type siege struct {
	t        *testing.T
	ctx      context.Context
	nfs, smb netip.AddrPort
	root     nfs3.Handle
	file     nfs3.Handle
}

// dial returns a connection of the crowd. Its buffers are small, as the kernel's memory for them is the test's own.
func (s *siege) dial(member int, to netip.AddrPort) net.Conn {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+member%crowdHosts))}}
	conn, err := dialer.Dial("tcp", to.String())
	rig.Check(s.t, err)
	_, _ = conn.(*net.TCPConn).SetReadBuffer(64<<10), conn.(*net.TCPConn).SetWriteBuffer(64<<10)
	context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	return conn
}

func (s *siege) call(procedure nfs3.Procedure, args nfs3.Args) []byte {
	return nfs3.Record(nfs3.Header{XID: 1, Program: nfs3.NFS, Version: 3, Procedure: uint32(procedure)}.Message(args), 0)
}

// A member of the crowd connects, and returns what it then does. That counts the calls which are answered.
type member func(s *siege, number int) (act func(answered *atomic.Int64))

func neverReads(size uint32) member {
	return func(s *siege, number int) func(*atomic.Int64) {
		conn := s.dial(number, s.nfs)
		return func(*atomic.Int64) {
			_, _ = conn.Write(bytes.Repeat(s.call(nfs3.ProcRead, nfs3.On(s.file).U64(0).U32(size)), 1000))
		}
	}
}

func neverReadsSMB(s *siege, number int) func(*atomic.Int64) {
	c := smb3.Over(s.dial(number, s.smb))
	rig.Answers(s.t, 0, c.Negotiate(0x302))
	rig.LogIn(s.t, c, smb3.Login{User: "crowd"}, "data")
	f := rig.Answers(s.t, 0, c.Call(smb3.Create{Name: "file", Access: 0x80 | 1, Disposition: smb3.Open}.Request())).File()
	return func(*atomic.Int64) {
		for range 1000 {
			c.Send(f.Read(0, 64<<10))
		}
	}
}

func stopsHalfway(s *siege, number int) func(*atomic.Int64) {
	conn := s.dial(number, s.nfs)
	return func(*atomic.Int64) { _, _ = conn.Write(nfs3.Record(payload, 0)[:100_000]) }
}

var payload = rig.Noise(1, mib)

// floods keeps sending large writes to a file of its own, without waiting for their replies.
func floods(s *siege, number int) func(*atomic.Int64) {
	conn := s.dial(number, s.nfs)
	file := rig.OK(s.t, rig.Mount(s.t, "udp", s.nfs, "/data").Create(s.root, fmt.Sprint(number), 0o666)).Handle
	head := s.call(nfs3.ProcWrite, nfs3.On(file).U64(0).U32(mib, uint32(nfs3.Unstable)).Opaque(payload))
	head = slices.Clone(head[:len(head)-mib])
	return func(answered *atomic.Int64) {
		go func() {
			for err := error(nil); err == nil; {
				_, err = (&net.Buffers{head, payload}).WriteTo(conn)
			}
		}()
		for {
			if _, err := nfs3.ReadRecord(conn); err != nil {
				return
			}
			answered.Add(1)
		}
	}
}

func TestOverload(t *testing.T) {
	for name, kinds := range map[string][]member{
		"large replies are not read": {neverReads(mib)},
		"small replies are not read": {neverReads(15 << 10)},
		"SMB replies are not read":   {neverReadsSMB},
		"calls stop halfway":         {stopsHalfway},
		"a flood of writes":          {floods},
		"all at once":                {neverReads(mib), neverReads(15 << 10), neverReadsSMB, stopsHalfway, floods},
	} {
		t.Run(name, func(t *testing.T) { besiege(t, kinds, name == "a flood of writes") })
	}
}

func besiege(t *testing.T, kinds []member, allAreAnswered bool) {
	dir := t.TempDir()
	p, c := up(t, dir, "--smb-port", "20445")
	add := rig.Command(t, "user", "add", "crowd", "--uid", "2000", "--password-stdin", "--data", dir)
	add.Stdin = strings.NewReader(rig.Password)
	rig.Run(t, add)
	ctx, end := context.WithCancel(t.Context())
	s := &siege{t, ctx, p.Address(), netip.AddrPortFrom(p.Address().Addr(), 20445), c.Root, rig.OK(t, c.Create(c.Root, "file", 0o666)).Handle}
	rig.OK(t, c.Write(s.file, 0, payload, nfs3.FileSync))

	var crowd sync.WaitGroup
	defer crowd.Wait()
	defer end()
	acts, answered := make([]func(*atomic.Int64), crowdSize), make([]atomic.Int64, crowdSize)
	for i := range acts {
		acts[i] = kinds[i%len(kinds)](s, i)
	}
	for i, act := range acts {
		crowd.Go(func() { act(&answered[i]) })
	}
	// One more client, from an address of its own, does real work meanwhile.
	var rounds []time.Duration
	own := rig.OK(t, c.Create(c.Root, "own", 0o666)).Handle
	for began := time.Now(); time.Since(began) < siegeLength; {
		started, data := time.Now(), rig.Noise(uint64(len(rounds)), mib)
		rig.OK(t, c.Write(own, 0, data, nfs3.FileSync))
		rig.Equal(t, "whether it reads back", bytes.Equal(rig.OK(t, c.Read(own, 0, mib)).Data, data), true)
		rounds = append(rounds, time.Since(started))
	}
	slices.Sort(rounds)
	t.Logf("a bystander wrote and read 1 MiB %d times: median %v, worst %v", len(rounds), rounds[len(rounds)/2], rounds[len(rounds)-1])
	if allAreAnswered {
		counts := func() (all []int64) {
			for i := range answered {
				all = append(all, answered[i].Load())
			}
			return slices.Sorted(slices.Values(all))
		}
		disktest.Await(t, "every connection has had a turn", func() bool { return counts()[0] > 0 })
		all := counts()
		t.Logf("writes of each connection: least %d, median %d, most %d", all[0], all[crowdSize/2], all[crowdSize-1])
	}
	checkPeak(t, p, "the siege", memoryCap)
}

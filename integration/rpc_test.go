package integration

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
)

func TestCallsThatCannotBeServedGetTheirRPCError(t *testing.T) {
	_, c := mounted(t)
	call := func(program, version, procedure uint32, args nfs3.Args) nfs3.Args {
		return nfs3.Header{XID: 1, Program: program, Version: version, Procedure: procedure}.Message(args)
	}
	null := nfs3.Args{}.U32(1, 0, 2, nfs3.NFS, 3, 0)
	const rquota, rpcsecGSS = 100011, 6
	for name, test := range map[string]struct {
		message nfs3.Args
		want    nfs3.Refusal
	}{
		"NFS version 4":         {call(nfs3.NFS, 4, 0, nil), nfs3.Refusal{0, 0, 0, 2, 3, 3}},
		"RQUOTA":                {call(rquota, 1, 0, nil), nfs3.Refusal{0, 0, 0, 1}},
		"NFSACL version 2":      {call(nfs3.NFSACL, 2, 0, nil), nfs3.Refusal{0, 0, 0, 2, 3, 3}},
		"NFSACL procedure 3":    {call(nfs3.NFSACL, 3, 3, nil), nfs3.Refusal{0, 0, 0, 3}},
		"a billion ACL entries": {call(nfs3.NFSACL, 3, 2, nfs3.On(c.Root).U32(1, 1<<30, 1<<30)), nfs3.Refusal{0, 0, 0, 4}},
		"procedure 22":          {call(nfs3.NFS, 3, 22, nil), nfs3.Refusal{0, 0, 0, 3}},
		"no arguments":          {call(nfs3.NFS, 3, 1, nil), nfs3.Refusal{0, 0, 0, 4}},
		"a name of 4 GiB":       {call(nfs3.NFS, 3, 3, nfs3.On(c.Root).U32(1<<32-1)), nfs3.Refusal{0, 0, 0, 4}},
		"a CREATE cut short":    {call(nfs3.NFS, 3, 8, nfs3.On(c.Root).Str("f").U32(0, 1)), nfs3.Refusal{0, 0, 0, 4}},
		"RPC version 3":         {nfs3.Args{}.U32(1, 0, 3), nfs3.Refusal{1, 0, 2, 2}},
		"a huge credential":     {slices.Clone(null).U32(1, 1<<30), nfs3.Refusal{1, 1, 1}},
		"a billion groups":      {slices.Clone(null).U32(1).Opaque(nfs3.Args{}.U32(0, 0, 0, 0, 1<<30)).U32(0, 0), nfs3.Refusal{1, 1, 1}},
		"an unknown security":   {slices.Clone(null).U32(rpcsecGSS, 0, 0, 0), nfs3.Refusal{1, 1, 5}},
	} {
		_, err := c.Exchange(test.message, 0)
		if got, _ := errors.AsType[nfs3.Refusal](err); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
	refused(t, nfs3.ErrNoEnt, c.Lookup(c.Root, "f"))
}

func rawConn(t *testing.T, server netip.AddrPort, send []byte) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", server.String())
	rig.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Check(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	_, _ = conn.Write(send) // The server may hang up before it has all been sent.
	return conn
}

func TestAHopelessStreamIsClosedWithoutWaitingForMore(t *testing.T) {
	n, c := mounted(t)
	for name, stream := range map[string][]byte{
		"a record of 2 GiB":       nfs3.Args{}.U32(1<<32 - 1),
		"fragments that add up":   nfs3.Record(make([]byte, 2<<20), 100_000)[:1_100_100],
		"endless empty fragments": make([]byte, 8),
		"HTTP":                    []byte("GET / HTTP/1.1\r\n\r\n"),
		"a reply":                 nfs3.Record(nfs3.Args{}.U32(1, 1), 0),
		"an empty record":         nfs3.Record(nil, 0),
	} {
		if answer, err := io.ReadAll(rawConn(t, n.Address(), stream)); len(answer) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: got %x, %v", name, answer, err)
		}
	}
	ok(t, c.GetAttr(c.Root))
}

func TestARecordMayComeInFragments(t *testing.T) {
	_, c := mounted(t)
	for fragment, size := range map[int]int{1: 3000, 1001: 1 << 20} {
		c.Fragment = fragment
		data := rig.Noise(2, size)
		holds(t, c, newFile(t, c, fmt.Sprint(fragment), data), data)
	}
}

func TestStalledClientsDoNotStarveTheOthers(t *testing.T) {
	n, c := mounted(t)
	data := rig.Noise(3, 4<<20)
	file := newFile(t, c, "f", data)
	var reads []byte
	for xid := range uint32(100) {
		read := nfs3.Header{XID: xid, Program: nfs3.NFS, Version: 3, Procedure: uint32(nfs3.ProcRead)}
		reads = append(reads, nfs3.Record(read.Message(nfs3.On(file).U64(0).U32(1<<20)), 0)...)
	}
	for range 8 { // Between them they want twice the memory that connections share.
		rawConn(t, n.Address(), reads)
		rawConn(t, n.Address(), nfs3.Record(make([]byte, 1<<20), 0)[:100_000])
	}
	holds(t, c, newFile(t, c, "g", data), data)
}

func TestASlowCallDoesNotHoldUpItsConnection(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", nil)
	syncing, release, written := make(chan struct{}, 1), make(chan struct{}), make(chan nfs3.Result)
	n.Disk.OnSync(".seg", func(string) error {
		syncing <- struct{}{}
		<-release
		return nil
	})
	go func() { written <- c.Write(file, 0, rig.Noise(4, 10_000), nfs3.FileSync) }()
	<-syncing
	created := c.Create(c.Root, "g", 0o644)
	select {
	case <-written:
		t.Fatal("the write was acknowledged before it was synced")
	default:
	}
	close(release)
	ok(t, created)
	ok(t, <-written)
}

// FuzzCall sends any arguments to any procedure. With withHandle they follow a
// real handle, which the fuzzer could never forge.
func FuzzCall(f *testing.F) {
	for procedure := range uint8(22) {
		f.Add(uint8(0), procedure, true, []byte(nfs3.Args{}.Str("name").U32(0, 0, 0, 0, 0, 0, 0, 0)))
		f.Add(uint8(0), procedure, true, []byte(nfs3.Args{}.U32(0, 0, 4, 2, 4096, 4096, 0, 0)))
		f.Add(procedure%5+1, procedure%13, false, []byte(nfs3.Args{}.Str("/data").U32(3, 6, 0)))
	}
	n := rig.Start(f, func(c *node.Config) { c.Log, c.ClientPortmap = slog.New(slog.DiscardHandler), 1 }) // No call goes back to this machine's own.
	c := n.Mount("/data")
	handles := []nfs3.Handle{c.Root, ok(f, c.Create(c.Root, "file", 0o644)).Handle, ok(f, c.Symlink(c.Root, "link", "x")).Handle}
	services := [][2]uint32{{nfs3.NFS, 3}, {nfs3.Mount, 1}, {nfs3.Mount, 3}, {nfs3.Portmap, 2}, {nfs3.Portmap, 3}, {nfs3.Portmap, 4}, {nlmProgram, 4}, {nsmProgram, 1}, {nfs3.NFSACL, 3}}
	for procedure := range uint8(24) {
		f.Add(uint8(6), procedure, true, []byte(nfs3.Args{}.Str("owner").U32(1, 0, 0, 0, 9, 0, 3)))
		f.Add(uint8(7), procedure, false, []byte(nfs3.Args{}.Str("client").U32(3)))
	}
	for procedure := range uint8(3) {
		f.Add(uint8(8), 24*procedure+1, true, []byte(nfs3.Args{}.U32(15)))
		f.Add(uint8(8), 24*procedure+2, true, []byte(nfs3.Args{}.U32(5, 5, 5, 1, 0, 7, 2, 9, 5, 4, 0, 5, 16, 0, 7, 32, 0, 0, 0, 0)))
	}
	f.Fuzz(func(t *testing.T, service, procedure uint8, withHandle bool, args []byte) {
		chosen := services[int(service)%len(services)]
		h := nfs3.Header{Program: chosen[0], Version: chosen[1], Procedure: uint32(procedure % 24)}
		const callIt, systemError = 5, 5
		if h.Program == nfs3.Portmap && h.Procedure == callIt || len(args) > 1<<20 {
			return
		}
		if withHandle {
			args = append(nfs3.On(handles[int(procedure/24)%len(handles)]), args...)
		}
		if h.Program == nlmProgram {
			if h.Procedure >= nlmGranted && h.Procedure < nlmShare {
				return // The one-way forms have no reply, and the same arguments.
			}
			flags := map[uint32]nfs3.Args{nlmTest: nfs3.Args{}.U32(1), nlmLock: nfs3.Args{}.U32(0, 1), nlmCancel: nfs3.Args{}.U32(0, 1)}[h.Procedure]
			if withHandle {
				args = append(append(nfs3.Args{}.Str("cookie"), flags...).Str("client"), args...)
			}
		}
		r, err := c.Call(h, args)
		if refusal, isRefusal := errors.AsType[nfs3.Refusal](err); isRefusal && refusal[3] != systemError {
			return
		}
		rig.Check(t, err)
		var result nfs3.Result
		switch {
		case h.Procedure == 0:
		case h.Program == nfs3.NFS:
			result = nfs3.Parse(nfs3.Procedure(h.Procedure), r)
		case h.Program == nfs3.NFSACL:
			_, result = nfs3.ParseACLReply(nfs3.Procedure(h.Procedure), r)
		}
		if status, isStatus := errors.AsType[nfs3.Status](result.Err); result.Err != nil && (!isStatus || status == nfs3.ErrIO) {
			t.Fatal(result.Err)
		}
	})
}

// FuzzStream sends any bytes on a connection, and then hangs up.
func FuzzStream(f *testing.F) {
	null := nfs3.Header{Program: nfs3.NFS, Version: 3, Groups: []uint32{1, 2}}.Message(nil)
	f.Add([]byte(append(nfs3.Record(null, 0), nfs3.Record(null, 7)...)))
	n := rig.Start(f, func(c *node.Config) { c.Log = slog.New(slog.DiscardHandler) })
	c := n.Mount("/data")
	f.Fuzz(func(t *testing.T, stream []byte) {
		conn := rawConn(t, n.Address(), stream).(*net.TCPConn)
		_, _ = conn.CloseWrite(), conn.SetLinger(0) // The server may have hung up first.
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the server kept the connection")
		}
		ok(t, c.GetAttr(c.Root))
	})
}

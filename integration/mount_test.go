package integration

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

func listenOn(address string) func(*node.Config) {
	return func(c *node.Config) { c.Listen = netip.MustParseAddr(address) }
}

func TestEveryTransportCarriesFiles(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"127.0.0.1", "::1"} {
		t.Run(address, func(t *testing.T) {
			probe, err := net.Listen("tcp", net.JoinHostPort(address, "0"))
			if err != nil {
				t.Skipf("this machine lacks %s", address)
			}
			rig.Check(t, probe.Close())
			n := rig.Start(t, listenOn(address))
			for network, limit := range map[string]int{"tcp": 1 << 20, "udp": 32 << 10} {
				c, data := rig.Mount(t, network, n.Address(), "/data"), rig.Noise(1, 2*limit)
				info := ok(t, c.Do(nfs3.ProcFSInfo, nfs3.On(c.Root))).Words
				rig.Equal(t, "rtmax and wtmax", [2]int{int(info[0]), int(info[3])}, [2]int{limit, limit})
				file := ok(t, c.Create(c.Root, network, 0o644)).Handle
				ok(t, c.Write(file, 0, data[:limit], nfs3.Unstable))
				ok(t, c.Write(file, uint64(limit), data[limit:], nfs3.DataSync))
				rig.Equal(t, "the length of an oversized read", len(ok(t, c.Read(file, 0, 1<<31)).Data), limit)
				holds(t, c, file, data)
			}
		})
	}
}

func TestThePortmapperAnswersInEveryVersion(t *testing.T) {
	n, _ := mounted(t)
	port := uint32(n.Address().Port())
	universal := fmt.Sprintf("127.0.0.1.%d.%d", port>>8, port&0xff)
	for _, network := range []string{"tcp", "udp"} {
		conn := rig.Dial(t, network, netip.AddrPort{}, n.Address())
		call := func(version, procedure uint32, args nfs3.Args) *nfs3.Reader {
			r, err := conn.Call(nfs3.Header{Program: nfs3.Portmap, Version: version, Procedure: procedure, Anonymous: true}, args)
			rig.Check(t, err)
			return r
		}
		address := func(program, version uint32) nfs3.Args {
			return nfs3.Args{}.U32(program, version).Str(network).Str("").Str("")
		}
		rig.Equal(t, "GETPORT of MOUNT", call(2, 3, nfs3.Args{}.U32(nfs3.Mount, 3, 17, 0)).U32(), port)
		rig.Equal(t, "GETPORT of an unknown program", call(2, 3, nfs3.Args{}.U32(400000, 1, 6, 0)).U32(), 0)
		rig.Equal(t, "SET", call(2, 1, nfs3.Args{}.U32(nfs3.NFS, 3, 6, 99)).Bool(), false)
		rig.Equal(t, "GETADDR", call(3, 3, address(nfs3.NFS, 3)).Str(), universal)
		rig.Equal(t, "GETADDR of another version", call(4, 3, address(nfs3.NFS, 4)).Str(), universal)
		rig.Equal(t, "GETVERSADDR of another version", call(4, 9, address(nfs3.NFS, 4)).Str(), "")
		var dumped [][4]uint32
		for r := call(2, 4, nil); r.Bool(); {
			dumped = append(dumped, [4]uint32{r.U32(), r.U32(), r.U32(), r.U32()})
		}
		rig.Equal(t, "NFS being in the DUMP", slices.Contains(dumped, [4]uint32{nfs3.NFS, 3, 6, port}), true)
	}
}

func TestMountFindsSubdirectoriesAndCannotLeaveTheShare(t *testing.T) {
	n, c := mounted(t)
	sub := ok(t, c.Mkdir(ok(t, c.Mkdir(c.Root, "a", 0o755)).Handle, "b", 0o755)).Handle
	ok(t, c.Symlink(c.Root, "link", "/"))
	for path, want := range map[string]nfs3.Handle{"/data/a/b": sub, "//DATA/a//b/": sub, "data": c.Root, "/data/../a/../..": c.Root} {
		rig.Equal(t, "the handle of "+path, string(n.Mount(path).Root), string(want))
	}
	for path, want := range map[string]nfs3.Status{"/": nfs3.ErrNoEnt, "/other": nfs3.ErrNoEnt, "/data/x": nfs3.ErrNoEnt, "/data/link": nfs3.ErrAccess} {
		if _, err := c.Mount(path); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", path, err, want)
		}
	}
}

func TestMountListsExportsAndMounts(t *testing.T) {
	n, c := mounted(t)
	n.AddShare("lan", admin.ShareChange{Allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}})
	call := func(version, procedure uint32, args nfs3.Args) string {
		r, err := c.Call(nfs3.Header{Program: nfs3.Mount, Version: version, Procedure: procedure}, args)
		rig.Check(t, err)
		return string(r.Rest)
	}
	const dump, umnt, export = 2, 3, 5
	exports := nfs3.Args{}.U32(1).Str("/data").U32(1).Str("127.0.0.0/8").U32(1).Str("::1/128").U32(0, 1).Str("/lan").U32(1).Str("192.0.2.0/24").U32(0, 0)
	rig.Equal(t, "EXPORT", call(3, export, nil), string(exports))
	rig.Equal(t, "EXPORT in version 1", call(1, export, nil), string(exports))
	rig.Equal(t, "DUMP", call(3, dump, nil), string(nfs3.Args{}.U32(1).Str("127.0.0.1").Str("/data").U32(0)))
	call(3, umnt, nfs3.Args{}.Str("/data"))
	rig.Equal(t, "DUMP after UMNT", call(3, dump, nil), string(nfs3.Args{}.U32(0)))
}

func TestMountOffersOnlyAuthSys(t *testing.T) {
	_, c := mounted(t)
	rig.Equal(t, "the flavors", c.Flavors, string(nfs3.Args{}.U32(1, 1)))
}

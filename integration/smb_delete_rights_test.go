package integration

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/nasd/node"
)

const fileDeleted smb3.Status = 0xc0000123

func dooming(f smb3.File) smb3.Request { return f.Set(infoFile, 13, 0, smb3.Body{1}) }
func sparing(f smb3.File) smb3.Request { return f.Set(infoFile, 13, 0, smb3.Body{0}) }

func moving(f smb3.File, to string) smb3.Request { return f.Set(infoFile, 10, 0, renameTo(to)) }

// replacing is a rename, or with class 11 a link, that may take the place of another file.
func replacing(f smb3.File, class uint8, to string) smb3.Request {
	target := renameTo(to)
	target[0] = 1
	return f.Set(infoFile, class, 0, target)
}

// neighbours is a folder of alice's, and one of bob's that she may only read.
type neighbours struct {
	*testing.T
	node        *rig.Node
	alice       drive
	root, nfs   nfs3.Client // nfs is alice too
	hers, his   nfs3.Handle
	folders     string
	ledger      nfs3.Handle // bob's file, which she has linked into her folder
	link, owned string      // its two paths
}

func newNeighbours(t *testing.T, n *rig.Node) *neighbours {
	root := n.Mount("/data")
	b := &neighbours{T: t, node: n, alice: drive{n.Map("alice", "data"), t}, root: root, nfs: root.As(1001, 1001)}
	b.folders = fmt.Sprint(len(ok(t, root.List(root.Root)).Entries))
	top := ok(t, root.Mkdir(root.Root, b.folders, 0o777)).Handle
	b.hers = ok(t, b.nfs.Mkdir(top, "hers", 0o755)).Handle
	b.his = ok(t, root.As(1002, 1002).Mkdir(top, "his", 0o755)).Handle
	b.ledger = ok(t, root.As(1002, 1002).Create(b.his, "ledger", 0o644)).Handle
	ok(t, b.nfs.Link(b.ledger, b.hers, "link"))
	b.link, b.owned = b.path(`hers\link`), b.path(`his\ledger`)
	return b
}

func (b *neighbours) path(below string) string { return b.folders + `\` + below }

func (b *neighbours) openLink(options uint32) smb3.File {
	return b.alice.open(smb3.Create{Name: b.link, Access: smb3.Delete, Options: options})
}

func (b *neighbours) leaves(hers, his string) {
	b.Helper()
	rig.Equal(b.T, "her names", namesIn(b.T, inDir(b.root, b.hers)), hers)
	rig.Equal(b.T, "his names", namesIn(b.T, inDir(b.root, b.his)), his)
}

// deleteRightCases hold at both formats.
var deleteRightCases = map[string]func(*neighbours){
	"her link is removed": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.nfs.Remove(b.hers, "link"))
		b.alice.fails(fileDeleted, dooming(f))
		b.alice.fails(fileDeleted, moving(f, b.path(`hers\taken`)))
		b.alice.do(f.Close())
		b.leaves("", "ledger")
	},
	"her link is removed, and was to go on close": func(b *neighbours) {
		f := b.openLink(smb3.DeleteOnClose)
		ok(b, b.nfs.Remove(b.hers, "link"))
		b.alice.do(f.Close())
		b.leaves("", "ledger")
	},
	"her link is replaced": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.nfs.Create(b.hers, "new", 0o644))
		ok(b, b.nfs.Rename(b.hers, "new", b.hers, "link"))
		b.alice.fails(fileDeleted, dooming(f))
		b.alice.do(f.Close())
		b.leaves("link", "ledger")
	},
	"her link is renamed, and then he renames his": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.nfs.Rename(b.hers, "link", b.hers, "renamed"))
		ok(b, b.root.Rename(b.his, "ledger", b.his, "books"))
		rig.Equal(b.T, "its name", b.alice.do(f.Query(infoFile, 9, 0)).Data()[4:].Text(), `\`+b.path(`hers\renamed`))
		b.alice.do(dooming(f))
		b.alice.do(f.Close())
		b.leaves("", "books")
	},
	"her link is removed while her handle is parked": func(b *neighbours) {
		create := durable(leased(b.link, cacheAll), 0)
		create.Access = smb3.Delete | smb3.Read
		remover := create
		remover.Contexts = map[string]smb3.Body{"RqLs": create.Contexts["RqLs"]}
		f := b.alice.open(create)
		if b.node.Status().Format < 2 {
			b.Skip("format 1 keeps both names")
		}
		// Under the same lease, this takes her link without a break.
		other := b.alice.open(remover)
		ok(b, b.nfs.Link(b.ledger, b.hers, "second"))
		b.alice.do(replacing(other, 10, b.path(`hers\second`)))
		b.alice.do(other.Close())
		b.alice = comeBack(b.alice, b.node, "data")
		reconnect := leased(b.owned, cacheAll)
		reconnect.Contexts["DH2C"] = smb3.Body{}.Put(f, [16]byte{b.link[0]}, uint32(0))
		f = b.alice.open(reconnect)
		b.alice.fails(fileDeleted, dooming(f))
		b.alice.do(f.Close())
		b.leaves("second", "ledger")
	},
	"she renames her link onto his name": func(b *neighbours) {
		f := b.openLink(0)
		b.alice.fails(smb3.AccessDenied, replacing(f, 10, b.owned))
		b.alice.do(dooming(f))
		b.alice.do(f.Close())
		b.leaves("", "ledger")
	},
	"she puts a file in the place of his": func(b *neighbours) {
		f := b.alice.open(smb3.Create{Name: b.path(`hers\own`)})
		b.alice.fails(smb3.AccessDenied, replacing(f, 10, b.owned))
		b.alice.fails(smb3.AccessDenied, replacing(f, 11, b.owned))
		b.leaves("link own", "ledger")
	},
	"she may delete his file, but not add one": func(b *neighbours) {
		const deleteChild, traverse = 0x40, 0x20
		admin := drive{b.node.Map("admin", "data"), b.T}
		dir := admin.open(smb3.Create{Name: b.path("his"), Access: 0x40000})
		admin.do(dir.Set(infoSecurity, 0, 4, everyoneMay(smb3.Read|deleteChild|traverse)))
		b.alice.fails(smb3.AccessDenied, replacing(b.alice.open(smb3.Create{Name: b.path(`hers\own`)}), 10, b.owned))
		b.leaves("link own", "ledger")
	},
	"she links his file over hers in a sticky directory": func(b *neighbours) {
		ok(b, b.root.SetAttr(b.his, nfs3.Set{Mode: new(uint32(0o1777))}))
		ok(b, b.nfs.Create(b.his, "own", 0o644))
		ok(b, b.root.Create(b.his, "root's", 0o644))
		f := b.alice.open(smb3.Create{Name: b.link, Access: smb3.Read})
		b.alice.fails(smb3.AccessDenied, replacing(f, 11, b.path(`his\root's`)))
		b.alice.do(replacing(f, 11, b.path(`his\own`)))
		rig.Equal(b.T, "the links", ok(b, b.root.GetAttr(b.ledger)).Links, 3)
		b.leaves("link", "ledger own root's")
	},
	"his file has a stream": func(b *neighbours) {
		drive{b.node.Map("admin", "data"), b.T}.put(b.owned+":notes", "kept")
		b.alice.fails(smb3.AccessDenied, opening(b.link+":notes", smb3.Delete))
		const maximumAllowed = 1 << 25
		f := b.alice.open(smb3.Create{Name: b.link + ":notes", Access: maximumAllowed})
		b.alice.fails(smb3.AccessDenied, dooming(f))
		b.alice.fails(smb3.AccessDenied, moving(f, ":other"))
		rig.Equal(b.T, "the stream", b.alice.get(b.owned+":notes"), "kept")
	},
	"her link is moved out of her reach": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.root.Rename(b.hers, "link", b.his, "filed"))
		b.alice.fails(smb3.AccessDenied, dooming(f))
		b.alice.fails(smb3.AccessDenied, moving(f, b.link))
		b.alice.do(f.Close())
		b.leaves("", "filed ledger")
	},
	"her link is moved within her reach": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.root.Rename(b.hers, "link", ok(b, b.nfs.Mkdir(b.hers, "sub", 0o755)).Handle, "moved"))
		b.alice.do(dooming(f))
		ok(b, b.root.Rename(ok(b, b.nfs.Lookup(b.hers, "sub")).Handle, "moved", b.hers, "back"))
		b.alice.do(f.Close())
		b.leaves("sub", "ledger")
	},
	"her folder becomes read-only": func(b *neighbours) {
		f := b.openLink(0)
		ok(b, b.nfs.SetAttr(b.hers, nfs3.Set{Mode: new(uint32(0o555))}))
		b.alice.do(moving(f, b.path("out")))
		b.alice.do(dooming(f))
		b.alice.do(f.Close())
		b.leaves("", "ledger")
		b.alice.fails(smb3.NameNotFound, opening(b.path("out"), smb3.Read))
	},
}

func startWithNeighbours(t *testing.T, adjust ...func(*node.Config)) *rig.Node {
	t.Parallel()
	n := rig.Start(t, adjust...)
	n.AddUser("alice", 1001)
	n.AddUser("admin", 0)
	return n
}

func TestTheRightToDeleteIsForTheNameThatWasOpened(t *testing.T) {
	t.Parallel()
	for format, adjust := range map[string][]func(*node.Config){"format 1": {atFormat1}, "format 2": nil} {
		t.Run(format, func(t *testing.T) {
			n := startWithNeighbours(t, adjust...)
			for name, run := range deleteRightCases {
				t.Run(name, func(t *testing.T) { run(newNeighbours(t, n)) })
			}
		})
	}
}

func TestMovingANameOutOfAUsersReachCallsOffHerDelete(t *testing.T) {
	n := startWithNeighbours(t)
	for _, options := range []uint32{smb3.DeleteOnClose, 0} {
		b := newNeighbours(t, n)
		f := b.openLink(options)
		if options == 0 {
			b.alice.do(dooming(f))
		}
		ok(t, b.root.Rename(b.hers, "link", b.his, "filed"))
		b.alice.do(f.Close())
		b.leaves("", "filed ledger")
	}
}

func TestAnOpenToDeleteFailsIfItsNameMovesWhileItWaits(t *testing.T) {
	n, holder, c := mapped(t)
	deleter := drive{n.Map("alice", "data"), t}
	f := holder.open(leased("old", cacheAll))
	waiting := deleter.Send(smb3.Create{Name: "old", Access: smb3.Delete, Disposition: smb3.Open, Options: smb3.DeleteOnClose}.Request())
	notice := holder.Break()
	holder.do(moving(f, "new"))
	holder.do(smb3.Acknowledge(notice))
	answers(t, smb3.NameNotFound, deleter.Last(waiting))
	holder.do(f.Close())
	rig.Equal(t, "the names", namesIn(t, c), "new")
}

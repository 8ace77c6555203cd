package integration

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

const cacheReads, cacheHandle, cacheAll = 1, 2, 7

// twoHeads has alice on the second and third of three nodes, and root over NFS on the first.
func twoHeads(t *testing.T) (cluster *rig.Cluster, a, b drive, c nfs3.Client) {
	t.Helper()
	cluster = threeRanks(t)
	cluster.Any().AddUser("alice", 1001)
	return cluster, drive{cluster.Node(2).Map("alice", "data"), t}, drive{cluster.Node(3).Map("alice", "data"), t}, cluster.Node(1).Mount("/data")
}

func leased(name string, state uint32) smb3.Create {
	return smb3.Create{Name: name, Disposition: smb3.OpenOrMake, Contexts: map[string]smb3.Body{"RqLs": smb3.Lease(name[0], state)}}
}

func TestShareModesAndPendingDeletesHoldAcrossHeadsAndProtocols(t *testing.T) {
	cluster, a, b, c := twoHeads(t)
	f := a.open(smb3.Create{Name: "f", Denies: 7})
	file := ok(t, c.Lookup(c.Root, "f")).Handle
	b.fails(smb3.SharingViolation, opening("f", smb3.Read))
	for _, r := range []nfs3.Result{c.Read(file, 0, 1), c.Write(file, 0, []byte("x"), nfs3.Unstable), c.SetAttr(file, nfs3.Set{Size: new(uint64(0))}), c.Remove(c.Root, "f"), c.Rename(c.Root, "f", c.Root, "g")} {
		refused(t, nfs3.ErrAccess, r)
	}
	a.do(f.Close())
	ok(t, c.Write(file, 0, []byte("x"), nfs3.Unstable))

	f = a.open(smb3.Create{Name: "f"})
	b.do(b.open(smb3.Create{Name: "f", Options: smb3.DeleteOnClose}).Close())
	b.fails(smb3.DeletePending, opening("f", smb3.Read))
	rig.Equal(t, "the text", string(a.do(f.Read(0, 9)).Data()), "x")
	a.do(f.Close())
	refused(t, nfs3.ErrNoEnt, c.Lookup(c.Root, "f"))

	// A dead head's opens go, and with them what was to be deleted on close.
	a.open(smb3.Create{Name: "held", Denies: 7})
	a.open(smb3.Create{Name: "temporary", Options: smb3.DeleteOnClose})
	cluster.Kill(2)
	await(t, "the file can be opened", func() bool { return b.Call(opening("held", smb3.Read)).Status == 0 })
	await(t, "the other is deleted", func() bool { return c.Lookup(c.Root, "temporary").Err != nil })
}

func TestNFSBreaksALeaseOnAnotherHeadAndEachSeesTheOthersBytes(t *testing.T) {
	_, a, _, c := twoHeads(t)
	r := a.do(leased("f", cacheAll).Request())
	rig.Equal(t, "the lease", r.Context("RqLs").U32(16), cacheAll)
	f, file, done := r.File(), ok(t, c.Lookup(c.Root, "f")).Handle, make(chan nfs3.Result)

	go func() { done <- c.Read(file, 0, 100) }()
	notice := a.Break()
	rig.Equal(t, "what it may keep", notice.U32(28), cacheReads|cacheHandle)
	a.do(f.Write(0, []byte("was cached")))
	a.do(smb3.Acknowledge(notice))
	rig.Equal(t, "the text", string(ok(t, <-done).Data), "was cached")

	ok(t, c.Write(file, 0, []byte("new"), nfs3.Unstable))
	rig.Equal(t, "what it may keep", a.Break().U32(28), 0)
	rig.Equal(t, "the text", string(a.do(f.Read(0, 100)).Data()), "new cached")

	// A client that does not answer costs NFS a JUKEBOX.
	a.open(leased("g", cacheAll))
	refused(t, nfs3.ErrJukebox, c.Remove(c.Root, "g"))
}

func durable(create smb3.Create, flags uint32) smb3.Create {
	create.Contexts["DH2Q"] = smb3.Body{}.Put(uint32(0), flags, uint64(0), [16]byte{create.Name[0]})
	return create
}

func resuming(name string, f smb3.File) smb3.Request {
	create := leased(name, cacheAll)
	create.Contexts["DH2C"] = smb3.Body{}.Put(f, [16]byte{name[0]}, uint32(0))
	return create.Request()
}

// comeBack connects the same client to another head.
func comeBack(old drive, n *rig.Node, share string) drive {
	c := smb3.Dial(old.t, n.SMBAddress())
	c.GUID = old.GUID
	c.Negotiate(0x302)
	return drive{rig.LogIn(old.t, c, smb3.Login{User: "alice", Previous: old.Session}, share), old.t}
}

func TestADurableHandleResumesOnAnotherHeadUnlessItsWritesDied(t *testing.T) {
	cluster, a, b, _ := twoHeads(t)
	clean := a.open(durable(leased("clean", cacheAll), 0))
	a.do(clean.Write(0, []byte("text")))
	a.do(clean.Lock(0, 1, smb3.Exclusive))
	a = comeBack(a, cluster.Node(1), "data")
	clean = a.do(resuming("clean", clean)).File()

	dirty := a.open(durable(leased("dirty", cacheAll), 0))
	a.do(dirty.Write(0, []byte("only in memory")))
	cluster.Kill(1)
	a = comeBack(a, cluster.Node(2), "data")
	a.fails(smb3.NameNotFound, resuming("dirty", dirty))
	clean = a.do(resuming("clean", clean)).File()
	rig.Equal(t, "the text", string(a.do(clean.Read(0, 9)).Data()), "text")

	waiting := b.Send(opening("clean", smb3.Read))
	a.do(smb3.Acknowledge(a.Break()))
	b.fails(smb3.LockConflict, answers(t, 0, b.Last(waiting)).File().Read(0, 1))
}

func TestAPersistentHandleAndItsCreateOutliveTheirHead(t *testing.T) {
	cluster, _, _, _ := twoHeads(t)
	cluster.Any().AddShare("vm", admin.ShareChange{ContinuouslyAvailable: new(true), TimeMachine: new(true)})
	const persistent, fullSync = 2, 4
	a, unanswered := drive{cluster.Node(2).Map("alice", "vm"), t}, durable(leased("new", 0), persistent)
	f := a.open(durable(leased("disk", 0), persistent))
	a.do(f.Write(0, []byte("written through")))
	unanswered.Disposition, unanswered.Contexts["AAPL"] = smb3.Make, smb3.Body{}.Put([]uint64{1, 2, 0})
	rig.Equal(t, "the volume's capabilities", a.do(unanswered.Request()).Context("AAPL").U64(16), fullSync)
	cluster.Kill(2)
	a = comeBack(a, cluster.Node(3), "vm")
	rig.Equal(t, "the text", string(a.do(a.do(resuming("disk", f)).File().Read(0, 99)).Data()), "written through")
	replay := unanswered.Request()
	a.fails(smb3.NameCollision, replay)
	replay.Flags = smb3.Replay
	a.do(replay)
}

func TestAWatchHearsOfEveryHeadProtocolAndRank(t *testing.T) {
	cluster, a, b, c := twoHeads(t)
	deep := ok(t, c.Mkdir(dirOn(t, cluster, c, "d", 1), "deep", 0o777)).Handle
	hidden := ok(t, c.Mkdir(c.Root, "hidden", 0o700)).Handle
	cluster.Move("d/deep", 2)
	top := a.open(smb3.Create{Access: smb3.Read})
	pending := a.Send(top.Notify(1000))
	answers(t, smb3.Pending, a.First(pending))
	ok(t, c.Create(hidden, "secret", 0o644))
	ok(t, c.Create(deep, "f", 0o666))
	rig.Equal(t, "the names", fmt.Sprint(answers(t, 0, a.Last(pending)).Data().Names(8)), `[d\deep\f]`)
	b.do(b.open(smb3.Create{Name: `d\deep\f`, Access: smb3.Read | smb3.Delete}).Set(infoFile, 10, 0, renameTo(`d\deep\g`)))
	rig.Equal(t, "the names", fmt.Sprint(a.do(top.Notify(1000)).Data().Names(8)), `[d\deep\f d\deep\g]`)

	pending = a.Send(top.Notify(1000))
	answers(t, smb3.Pending, a.First(pending))
	a.Cancel(pending)
	answers(t, smb3.Cancelled, a.Last(pending))

	for i := range 50 {
		a.put(fmt.Sprint("more than the buffer holds ", i), "x")
	}
	a.fails(smb3.EnumDir, top.Notify(1000))
	cluster.Kill(3) // It may have died with news.
	a.fails(smb3.EnumDir, top.Notify(1000))
}

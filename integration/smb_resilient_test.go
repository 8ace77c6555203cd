package integration

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const requestResiliency = 0x1401d4

func resilient(f smb3.File, milliseconds uint32) smb3.Request {
	return f.Ioctl(requestResiliency, smb3.Body{}.Put(milliseconds, uint32(0)))
}

func reconnecting(create smb3.Create, f smb3.File) smb3.Request {
	create.Contexts = map[string]smb3.Body{"DHnC": f[:], "RqLs": create.Contexts["RqLs"]}
	if create.Contexts["RqLs"] == nil {
		delete(create.Contexts, "RqLs")
	}
	return create.Request()
}

// inSequence gives a lock request a bucket, and a number in that.
func inSequence(r smb3.Request, bucket, number byte) smb3.Request {
	r.Body[4] = bucket<<4 | number
	return r
}

func TestAResilientHandleOutlivesItsHeadWithItsLocksUnlessItsWritesDied(t *testing.T) {
	cluster, a, b, _ := twoHeads(t)
	create := smb3.Create{Name: "f", Denies: 2}
	f, dirty := a.open(create), a.open(smb3.Create{Name: "dirty"})
	a.do(f.Write(0, []byte("before")))
	a.do(resilient(f, 0))
	a.do(inSequence(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce), 1, 1))
	a.do(resilient(dirty, 0))
	a.do(dirty.Write(0, []byte("only in memory")))
	cluster.Kill(2)

	b.fails(smb3.SharingViolation, opening("f", smb3.Write))
	b.fails(smb3.LockConflict, b.do(opening("f", smb3.Read)).File().Read(0, 1))
	a = comeBack(a, cluster.Node(1), "data")
	a.fails(smb3.NameNotFound, reconnecting(smb3.Create{Name: "dirty"}, dirty))
	f = a.do(reconnecting(create, f)).File()
	rig.Equal(t, "the text", string(a.do(f.Read(0, 9)).Data()), "before")
	a.do(inSequence(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce), 1, 1))
	a.fails(smb3.LockNotGranted, inSequence(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce), 1, 2))
}

func TestAResilientHandleWaitsForItsOwnUserAndNoLongerThanAsked(t *testing.T) {
	n, d, _ := mapped(t)
	n.AddUser("bob", 1002)
	create := smb3.Create{Name: "kept", Denies: 7}
	kept, brief := d.open(create), d.open(smb3.Create{Name: "brief", Denies: 7})
	d.fails(smb3.InvalidParameter, resilient(kept, 300_001))
	d.fails(smb3.InvalidParameter, kept.Ioctl(requestResiliency, smb3.Body{0, 0, 0, 0}))
	d.do(resilient(kept, 300_000))
	d.do(resilient(brief, 1))

	d = comeBack(d, n, "data")
	await(t, "the brief one ends", func() bool { return d.Call(opening("brief", smb3.Read)).Status == 0 })
	d.fails(smb3.NameNotFound, reconnecting(smb3.Create{Name: "brief"}, brief))
	drive{n.Map("bob", "data"), t}.fails(smb3.AccessDenied, reconnecting(create, kept))
	d.do(reconnecting(create, kept))
}

func TestAResilientHandleLosesOnlyItsLeaseWhileItsClientIsAway(t *testing.T) {
	n, d, _ := mapped(t)
	create := leased("f", cacheAll)
	f := d.open(create)
	d.do(resilient(f, 0))
	d = comeBack(d, n, "data")
	drive{n.Map("alice", "data"), t}.put("f", "changed")
	r := d.do(reconnecting(create, f))
	rig.Equal(t, "the lease", r.Context("RqLs").U32(16), 0)
	rig.Equal(t, "the text", string(d.do(r.File().Read(0, 9)).Data()), "changed")
}

func TestResiliencyRepeatsNoLockOnSMB21AndWaitsForFormat2(t *testing.T) {
	const notSupported = 0xc00000bb
	n := startWithNeighbours(t, atFormat1)
	c := smb3.Dial(t, n.SMBAddress())
	c.Negotiate(0x210)
	d := drive{rig.LogIn(t, c, smb3.Login{User: "alice"}, "data"), t}
	f := d.open(smb3.Create{Name: "f"})
	d.fails(notSupported, resilient(f, 0))
	must(n.Admin.Upgrade(t.Context()))(t)
	d.do(resilient(f, 0))
	for range 2 {
		d.do(inSequence(f.Lock(0, 1, smb3.Exclusive|smb3.AtOnce), 2, 5))
	}
}

func TestAResumedHandleHasItsPositionAllocationAndWriteTime(t *testing.T) {
	const position, allocation, when = 77, 1 << 20, 132_000_000_000_000_000
	n, d, _ := mapped(t)
	f := d.open(durable(leased("f", cacheAll), 0))
	d.do(f.Set(infoFile, 14, 0, smb3.Body{}.Put(uint64(position))))
	d.do(f.Set(infoFile, 19, 0, smb3.Body{}.Put(uint64(allocation))))
	d.do(f.Set(infoFile, 4, 0, basicInfo(when, 0)))
	d = comeBack(d, n, "data")
	r := d.do(resuming("f", f))
	f = r.File()
	rig.Equal(t, "the allocation", r.Body.U64(40), allocation)
	rig.Equal(t, "the position", d.do(f.Query(infoFile, 14, 0)).Data().U64(0), position)
	d.do(f.Write(0, []byte("text")))
	rig.Equal(t, "the write time", d.do(f.Query(infoFile, 4, 0)).Data().U64(16), when)
}

func TestAProgramThatFailsOverTakesItsFileFromItsOldClient(t *testing.T) {
	n, old, _ := mapped(t)
	next := drive{n.Map("alice", "data"), t}
	create := durable(leased("disk", 0), 0)
	create.Denies = 7
	f := old.do(create.AsInstance(1)).File()
	next.fails(smb3.SharingViolation, create.AsInstance(2))
	old.do(f.Write(0, []byte("text")))
	next.do(create.AsInstance(1))
	old.fails(smb3.FileClosed, f.Write(0, []byte("late")))
}

func TestAReaderCannotTakeOverAnothersWritingInstance(t *testing.T) {
	n, alice, _ := mapped(t)
	n.AddUser("bob", 1002)
	create := durable(leased("disk", 0), 0)
	create.Denies = 7
	f := alice.do(create.AsInstance(1)).File()
	n.Map("bob", "data").Call(smb3.Create{Name: "disk", Access: 0x80, Disposition: smb3.Open}.AsInstance(1))
	alice.do(f.Write(0, []byte("x")))
}

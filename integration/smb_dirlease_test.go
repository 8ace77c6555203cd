package integration

import (
	"fmt"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

const cacheListing = cacheReads | cacheHandle

// withLease asks for a lease of SMB 3. Parent is the key of the lease on the file's directory, or zero.
func withLease(create smb3.Create, key byte, state uint32, parent byte) smb3.Create {
	create.Contexts = map[string]smb3.Body{"RqLs": smb3.LeaseV2(key, state, parent)}
	return create
}

// leaseDirectory opens a directory under a lease whose key is D.
func (d drive) leaseDirectory(name string) smb3.File {
	d.t.Helper()
	open := smb3.Create{Name: name, Access: smb3.Read, Disposition: smb3.OpenOrMake, Options: smb3.Directory}
	r := d.do(withLease(open, 'D', cacheAll, 0).Request())
	rig.Equal(d.t, "the lease", r.Context("RqLs").U32(16), cacheListing)
	d.do(r.File().Query(infoFile, 4, 0)) // Until the server knows that the reply has arrived, it holds breaks back.
	return r.File()
}

// losesListing waits for the lease on a directory to be broken, and closes it.
func (d drive) losesListing(dir smb3.File, after string) {
	d.t.Helper()
	d.Timeout = 30 * time.Second // Any such lease ends after a minute.
	notice := d.Break()
	if notice == nil {
		d.t.Fatalf("no break came after %s", after)
	}
	rig.Equal(d.t, "the break after "+after, describeBreak(notice), "D: 3 to 0")
	d.do(dir.Close())
}

func describeBreak(notice smb3.Body) string {
	return fmt.Sprintf("%c: %d to %d", notice[8], notice.U32(24), notice.U32(28))
}

// wasSent checks the breaks that have been sent so far.
func (d drive) wasSent(after string, want ...string) {
	d.t.Helper()
	var got []string
	for _, notice := range d.PendingBreaks() {
		got = append(got, describeBreak(notice))
	}
	rig.Equal(d.t, "the breaks after "+after, fmt.Sprint(got), fmt.Sprint(want))
}

func TestADirectoryIsLeasedOnlyToSMB3(t *testing.T) {
	n, a, _ := mapped(t)
	offered := func(dialect uint16, capabilities uint32) bool {
		return smb3.Dial(t, n.SMBAddress()).NegotiateWith(dialect, capabilities).Body.U32(24)&smb3.DirectoryLeasing != 0
	}
	rig.Equal(t, "the offers", fmt.Sprint(offered(0x302, smb3.DirectoryLeasing), offered(0x302, 0), offered(0x210, smb3.DirectoryLeasing)), "true false false")

	root := smb3.Create{Access: smb3.Read, Disposition: smb3.Open}
	for asked, want := range map[uint32]uint32{1: 1, 3: 3, 5: 1, 7: 3, 2: 0} {
		r := a.do(withLease(root, byte(asked), asked, 0).Request())
		rig.Equal(t, fmt.Sprint("the lease for ", asked), r.Context("RqLs").U32(16), want)
		rig.Equal(t, "its epoch", r.Context("RqLs").U16(48), uint16(min(want, 1)))
	}
	root.Contexts = map[string]smb3.Body{"RqLs": smb3.Lease('V', cacheListing)}
	rig.Equal(t, "the oplock level for a lease of SMB 2.1", a.do(root.Request()).Body[2], 0)
}

func TestNoDirectoryIsLeasedAtFormat1(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, atFormat1)
	n.AddUser("alice", 1001)
	offer := smb3.Dial(t, n.SMBAddress()).NegotiateWith(0x302, smb3.DirectoryLeasing)
	rig.Equal(t, "the capability", offer.Body.U32(24)&smb3.DirectoryLeasing, 0)
	a := drive{n.Map("alice", "data"), t}
	root := smb3.Create{Access: smb3.Read, Disposition: smb3.Open}
	rig.Equal(t, "the oplock level", a.do(withLease(root, 'D', cacheListing, 0).Request()).Body[2], 0)
}

// The changes that a client makes through an open of d\f.
var changesThroughOpens = []struct {
	name string
	make func(d drive, f smb3.File)
}{
	{"a new size", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 20, 0, smb3.Body{}.Put(uint64(9)))) }},
	{"a new time", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 4, 0, basicInfo(1<<57, 0))) }},
	{"new attributes", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 4, 0, basicInfo(0, 4))) }},
	{"a link", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 11, 0, renameTo(`d\link`))) }},
	{"a rename", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 10, 0, renameTo(`d\g`))) }},
	{"a move", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 10, 0, renameTo(`g`))) }},
	{"a flush", func(d drive, f smb3.File) { d.do(f.Write(0, []byte("x"))); d.do(f.Flush()) }},
	{"a close", func(d drive, f smb3.File) { d.do(f.Write(0, []byte("x"))); d.do(f.Close()) }},
	{"a delete", func(d drive, f smb3.File) { d.do(f.Set(infoFile, 13, 0, smb3.Body{1})); d.do(f.Close()) }},
}

func TestAChangeBreaksItsDirectorysLeaseUnlessItNamesThat(t *testing.T) {
	n, a, c := mapped(t)
	b := drive{n.Map("alice", "data"), t}
	d := ok(t, c.Mkdir(c.Root, "d", 0o777)).Handle
	for _, change := range changesThroughOpens {
		for _, parent := range []byte{'D', 'X', 0} {
			f := b.open(withLease(smb3.Create{Name: `d\f`}, 'F', 0, parent))
			dir := a.leaseDirectory("d")
			change.make(b, f)
			if parent == 'D' {
				a.wasSent(change.name)
			} else {
				a.wasSent(change.name, "D: 3 to 0")
			}
			a.do(dir.Close())
			b.Call(f.Close())
			for _, name := range []string{"f", "g", "link"} {
				c.Remove(d, name)
				c.Remove(c.Root, name)
			}
		}
	}

	a.leaseDirectory("d")
	a.do(a.open(withLease(smb3.Create{Name: `d\own`, Options: smb3.DeleteOnClose}, 'F', cacheAll, 'D')).Close())
	a.do(a.open(withLease(smb3.Create{Name: `d\sub`, Options: smb3.Directory}, 'S', 0, 'D')).Close())
	a.wasSent("its own changes")
	b.put(`d\sub\f`, "text")
	b.put("elsewhere", "text")
	b.get(`d\sub\f`)
	b.do(b.open(smb3.Create{Name: "d", Access: smb3.Read}).List("*", 4096))
	a.wasSent("what changes no entry")

	b.put(`d\new`, "text")
	a.wasSent("a create", "D: 3 to 0")
	b.Timeout = 20 * time.Second // An unanswered break lapses after 35 s.
	b.do(b.open(smb3.Create{Name: "d", Access: smb3.Read}).List("*", 4096))
}

func TestADirectorysLeaseIsBrokenThroughEveryHeadAndRank(t *testing.T) {
	cluster, a, b, c := twoHeads(t)
	top := dirOn(t, cluster, c, "top", 1)
	d := ok(t, c.Mkdir(top, "d", 0o777)).Handle
	sub := ok(t, c.Mkdir(d, "sub", 0o777)).Handle
	f := ok(t, c.Create(d, "f", 0o666)).Handle
	linked := ok(t, c.Create(c.Root, "linked", 0o666)).Handle
	cluster.Move("top/d", 2)
	cluster.Move("top/d/sub", 0)

	// The break of a change to a name is sent before the change is answered.
	for _, change := range []func() nfs3.Result{
		func() nfs3.Result { return c.Create(d, "new", 0o666) },
		func() nfs3.Result { return c.Rename(d, "new", c.Root, "new") },
		func() nfs3.Result { return c.Rename(c.Root, "new", d, "new") },
		func() nfs3.Result { return c.Remove(d, "new") },
		func() nfs3.Result { return c.Link(linked, d, "link") },
	} {
		dir := a.leaseDirectory(`top\d`)
		ok(t, change())
		a.wasSent("a change to a name", "D: 3 to 0")
		a.do(dir.Close())
	}

	mode := nfs3.Set{Mode: new(uint32(0o1777))}
	for _, change := range []struct {
		name string
		make func()
	}{
		{"a write over NFS", func() { ok(t, c.Write(f, 0, []byte("x"), nfs3.Unstable)) }},
		{"a write over SMB", func() {
			f := b.open(smb3.Create{Name: `top\d\f`, Access: smb3.Write})
			b.do(f.Write(0, []byte("text")))
			b.do(f.Close())
		}},
		{"a chmod of a file", func() { ok(t, c.SetAttr(f, mode)) }},
		{"a chmod of a file with other names", func() { ok(t, c.SetAttr(linked, mode)) }},
		{"a chmod on another rank", func() { ok(t, c.SetAttr(sub, mode)) }},
		{"a chmod of the directory", func() { ok(t, c.SetAttr(d, mode)) }},
		{"a rename above it", func() { ok(t, c.Rename(c.Root, "top", c.Root, "moved")) }},
	} {
		dir := a.leaseDirectory(`top\d`)
		change.make()
		a.losesListing(dir, change.name)
	}

	dir := a.leaseDirectory(`moved\d`)
	b.do(b.open(smb3.Create{Name: `moved\d\f`, Access: smb3.Write}).Write(0, []byte("never closed")))
	cluster.Kill(3)
	a.losesListing(dir, "the death of a writer's head")
}

func TestAGuestBreaksADirectorysLease(t *testing.T) {
	n, a, _ := mapped(t)
	guest := connect(t, n, 1001)
	dir := a.leaseDirectory("d")
	f := must(guest.Create("d/f"))(t)
	a.losesListing(dir, "a create")
	dir = a.leaseDirectory("d")
	must(f.Write([]byte("text")))(t)
	rig.Check(t, f.Close())
	a.losesListing(dir, "a write")
}

func TestARanksOwnDeleteBreaksADirectorysLease(t *testing.T) {
	cluster, a, b, c := twoHeads(t)
	d := ok(t, c.Mkdir(c.Root, "d", 0o777)).Handle
	b.open(smb3.Create{Name: `d\temporary`, Options: smb3.DeleteOnClose})
	b.open(smb3.Create{Name: "held", Denies: 7})
	dir := a.leaseDirectory("d")
	cluster.Kill(3)
	a.losesListing(dir, "the death of a head")

	dir = a.leaseDirectory("d")
	await(t, "the dead head is fenced", func() bool { return a.Call(opening("held", smb3.Read)).Status == 0 })
	a.losesListing(dir, "the delete")
	refused(t, nfs3.ErrNoEnt, c.Lookup(d, "temporary"))
}

func TestACachedDirectoryIsClosedForARenameOrADelete(t *testing.T) {
	a, b := twoClients(t)
	b.do(b.open(smb3.Create{Name: "top", Options: smb3.Directory}).Close())
	for _, step := range []struct {
		leased string
		chain  []smb3.Request
	}{
		{`top\d`, []smb3.Request{opening(`top\d`, smb3.Delete), inChain.Set(infoFile, 10, 0, renameTo(`top\e`)), inChain.Close()}},
		{`top\e`, []smb3.Request{opening(`top`, smb3.Delete), inChain.Set(infoFile, 10, 0, renameTo(`new`)), inChain.Close()}},
		{`new\e`, []smb3.Request{opening(`new\e`, smb3.Delete), inChain.Set(infoFile, 13, 0, smb3.Body{1}), inChain.Close()}},
		{`new`, []smb3.Request{smb3.Create{Name: "new", Disposition: smb3.Open, Options: smb3.DeleteOnClose}.Request(), inChain.Close()}},
	} {
		dir := a.leaseDirectory(step.leased)
		id := b.Send(smb3.Chain(step.chain...)...)
		rig.Equal(t, "the break of "+step.leased, describeBreak(a.Break()), "D: 3 to 1")
		a.do(dir.Close())
		for i := range step.chain {
			answers(t, 0, b.Last(id+uint64(i)))
		}
	}
	b.fails(smb3.NameNotFound, opening("new", smb3.Read))
}

func TestADeleteOnCloseBreaksOnlyOthersHandleCaching(t *testing.T) {
	a, b := twoClients(t)
	doomed := smb3.Create{Name: "f", Options: smb3.DeleteOnClose}
	cached := a.open(withLease(smb3.Create{Name: "f"}, 'A', cacheReads|cacheHandle, 0))
	own := b.open(withLease(smb3.Create{Name: "f"}, 'B', cacheReads|cacheHandle, 0))
	f := b.open(withLease(doomed, 'B', cacheReads|cacheHandle, 0))
	a.wasSent("the open")
	id := b.Send(f.Close())
	rig.Equal(t, "the break", describeBreak(a.Break()), "A: 3 to 1")
	a.do(cached.Close())
	answers(t, 0, b.Last(id))
	b.wasSent("its own delete")
	b.do(own.Close())
	b.fails(smb3.NameNotFound, opening("f", smb3.Read))
}

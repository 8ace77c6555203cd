package integration

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/nasd/node"
)

func TestAResumedDirectoryLosesItsListing(t *testing.T) {
	n, a, c := mapped(t)
	file := ok(t, c.Create(ok(t, c.Mkdir(c.Root, "d", 0o777)).Handle, "f", 0o666)).Handle
	open := withLease(smb3.Create{Name: "d", Access: smb3.Read, Disposition: smb3.Open, Options: smb3.Directory}, 'D', cacheListing, 0)
	parked := a.do(durable(open, 0).Request()).File()
	a = comeBack(a, n, "data")
	ok(t, c.SetAttr(file, nfs3.Set{Size: new(uint64(99))}))
	open = withLease(open, 'D', cacheListing, 0)
	open.Contexts["DH2C"] = smb3.Body{}.Put(parked, [16]byte{'d'}, uint32(0))
	a.losesListing(a.do(open.Request()).File(), "a change while it was parked")
}

func TestARenameAcrossRanksBreaksTheLeaseOfAHeadThatHasJustCome(t *testing.T) {
	cluster, _, _, c := twoHeads(t)
	from, to := dirOn(t, cluster, c, "from", 1), dirOn(t, cluster, c, "to", 2)
	ok(t, c.Create(from, "f", 0o666))
	a := drive{cluster.AddHead(func(*node.Config) {}).Map("alice", "data"), t}
	dir := a.leaseDirectory("to")
	ok(t, c.Rename(from, "f", to, "f"))
	a.losesListing(dir, "a rename into it")
}

package integration

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// everyProcedure calls each procedure with a handle, and well-formed arguments.
func everyProcedure(c nfs3.Client, h nfs3.Handle) []nfs3.Result {
	return append(everyChange(c, h),
		c.GetAttr(h), c.Lookup(h, "x"), c.Access(h), c.ReadLink(h), c.Read(h, 0, 1), c.Commit(h),
		c.ReadDir(h, 0, 0, 4096), c.ReadDirPlus(h, 0, 4096, 4096),
		c.Do(nfs3.ProcFSStat, nfs3.On(h)), c.Do(nfs3.ProcFSInfo, nfs3.On(h)), c.Do(nfs3.ProcPathConf, nfs3.On(h)))
}

func everyChange(c nfs3.Client, h nfs3.Handle) []nfs3.Result {
	return []nfs3.Result{
		c.SetAttr(h, nfs3.Set{}), c.Write(h, 0, []byte("x"), nfs3.FileSync),
		c.Create(h, "x", 0), c.Mkdir(h, "x", 0), c.Symlink(h, "x", "y"), c.Mknod(h, "x", nfs3.FIFO, 0),
		c.Remove(h, "x"), c.Rmdir(h, "x"), c.Rename(h, "x", h, "y"), c.Link(h, h, "x"),
	}
}

func allRefused(t *testing.T, want nfs3.Status, results []nfs3.Result) {
	t.Helper()
	for _, r := range results {
		refused(t, want, r)
	}
}

func TestEveryProcedureRefusesABadHandleWithItsWholeBody(t *testing.T) {
	_, c := mounted(t)
	gone := ok(t, c.Mkdir(c.Root, "d", 0o777)).Handle
	ok(t, c.Rmdir(c.Root, "d"))
	allRefused(t, nfs3.ErrStale, everyProcedure(c, gone))
	allRefused(t, nfs3.ErrBadHandle, everyProcedure(c, c.Root[:20]))
	allRefused(t, nfs3.ErrBadHandle, everyProcedure(c, nil))
}

func TestAForgedHandleIsRefused(t *testing.T) {
	_, c := mounted(t)
	newFile(t, c, "next inode", nil)
	for bit := range 8 * len(c.Root) {
		forged := slices.Clone(c.Root)
		forged[bit/8] ^= 1 << (bit % 8)
		if err := c.GetAttr(forged).Err; !errors.Is(err, nfs3.ErrStale) && !errors.Is(err, nfs3.ErrBadHandle) {
			t.Errorf("with bit %d flipped: %v", bit, err)
		}
	}
	// Another cluster's root has the same share and inode numbers.
	refused(t, nfs3.ErrStale, c.GetAttr(rig.Start(t).Mount("/data").Root))
}

func TestEachCallIsCheckedAgainstTheClientList(t *testing.T) {
	n, c := mounted(t)
	n.AddShare("private", admin.ShareChange{Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.7/32")}})
	if _, err := c.Mount("/private"); !errors.Is(err, nfs3.ErrAccess) {
		t.Errorf("a stranger's mount got %v", err)
	}
	allowed, err := rig.Dial(t, "tcp", netip.MustParseAddrPort("127.0.0.7:0"), n.Address()).Mount("/private")
	rig.Check(t, err)
	allRefused(t, nfs3.ErrAccess, everyProcedure(c, allowed.Root))

	// Nor does a stolen handle work as the second of a call.
	file := newFile(t, c, "f", nil)
	refused(t, nfs3.ErrXDev, c.Link(file, allowed.Root, "f"))
	refused(t, nfs3.ErrXDev, c.Rename(c.Root, "f", allowed.Root, "f"))

	ok(t, allowed.GetAttr(allowed.Root))
	n.SetShare("private", admin.ShareChange{Allow: []netip.Prefix{}})
	refused(t, nfs3.ErrAccess, allowed.GetAttr(allowed.Root))
}

func TestAReadOnlyShareRefusesEveryChange(t *testing.T) {
	n, c := mounted(t)
	file := newFile(t, c, "f", []byte("kept"))
	n.SetShare("data", admin.ShareChange{ReadOnly: new(true)})
	allRefused(t, nfs3.ErrReadOnly, append(everyChange(c, c.Root), everyChange(c, file)...))
	holds(t, c, file, []byte("kept"))
	rig.Equal(t, "ACCESS", ok(t, c.Access(file)).Words[0], 0x01)
}

func TestTheReservedPortRuleRefusesOrdinaryPorts(t *testing.T) {
	n, c := mounted(t)
	n.SetShare("data", admin.ShareChange{ReservedPort: new(true)})
	refused(t, nfs3.ErrPerm, c.GetAttr(c.Root))
	if _, err := c.Mount("/data"); !errors.Is(err, nfs3.ErrAccess) {
		t.Errorf("the mount got %v", err)
	}
}

func TestSquashingDecidesWhoAClientIs(t *testing.T) {
	n, c := mounted(t)
	rootGroupOnly := ok(t, c.Create(c.Root, "secret", 0o040)).Handle
	anonymous := c
	anonymous.Anonymous = true
	for i, test := range []struct {
		squash  share.Squash
		client  nfs3.Client
		owner   [2]uint32
		canRead bool
	}{
		{share.SquashNone, c, [2]uint32{0, 0}, true},
		{share.SquashNone, c.As(5, 6, 0), [2]uint32{5, 6}, true},
		{share.SquashNone, anonymous, [2]uint32{70, 71}, false},
		{share.SquashRoot, c, [2]uint32{70, 71}, false},
		{share.SquashRoot, c.As(5, 0), [2]uint32{5, 71}, false},
		{share.SquashRoot, c.As(5, 6, 0), [2]uint32{5, 6}, false},
		{share.SquashAll, c.As(5, 6, 0), [2]uint32{70, 71}, false},
	} {
		n.SetShare("data", admin.ShareChange{Squash: &test.squash, AnonUID: new(uint32(70)), AnonGID: new(uint32(71))})
		made := ok(t, test.client.Create(c.Root, fmt.Sprint(i), 0o644))
		rig.Equal(t, fmt.Sprint("the owner in case ", i), [2]uint32{made.UID, made.GID}, test.owner)
		rig.Equal(t, fmt.Sprint("being able to read in case ", i), test.client.Read(rootGroupOnly, 0, 1).Err == nil, test.canRead)
	}
}

func TestAccessGivesTheTrueAnswer(t *testing.T) {
	_, c := mounted(t)
	owner, member, stranger := c.As(1, 1), c.As(2, 2, 9, 1), c.As(3, 3)
	file, dir := ok(t, owner.Create(c.Root, "f", 0o461)).Handle, ok(t, owner.Mkdir(c.Root, "d", 0o762)).Handle
	const read, lookup, write, remove, execute = 0x01, 0x02, 0x0c, 0x10, 0x20
	for i, test := range []struct {
		client    nfs3.Client
		file, dir uint32
	}{
		{owner, read, read | lookup | write | remove},
		{member, read | write, read},
		{stranger, execute, 0},
		{c, read | write | execute, read | lookup | write | remove},
	} {
		got := [2]uint32{ok(t, test.client.Access(file)).Words[0], ok(t, test.client.Access(dir)).Words[0]}
		rig.Equal(t, fmt.Sprint("the rights of client ", i), got, [2]uint32{test.file, test.dir})
	}
	ok(t, owner.Write(file, 0, []byte("git"), nfs3.Unstable))
	ok(t, member.Write(file, 0, []byte("x"), nfs3.Unstable))
	refused(t, nfs3.ErrAccess, stranger.Write(file, 0, []byte("x"), nfs3.Unstable))
	refused(t, nfs3.ErrAccess, stranger.CreateUnchecked(c.Root, "f", nfs3.Set{Size: new(uint64(0))}))
	holds(t, stranger, file, []byte("xit")) // A program that may be run must be readable.
}

func TestAUsersWriteDropsSetuid(t *testing.T) {
	n, c := mounted(t)
	file := ok(t, c.Create(c.Root, "f", 0o6777)).Handle
	rig.Equal(t, "the mode after root wrote", ok(t, c.Write(file, 0, []byte("x"), nfs3.FileSync)).Mode, 0o6777)
	rig.Equal(t, "the mode after a user wrote", ok(t, c.As(1, 1).Write(file, 0, []byte("x"), nfs3.Unstable)).Mode, 0o777)
	rig.Equal(t, "the stored mode", ok(t, n.Restart(n.Disk).Mount("/data").GetAttr(file)).Mode, 0o777)
}

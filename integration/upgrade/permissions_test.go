//go:build upgrade

package upgrade

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/release"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// Each user's gid is its uid.
var listedUsers = map[string]uint32{"ann": 2001, "ben": 2002, "cy": 2003}

const listedFiles = 100

func logIn(t *testing.T, n *fleet.Node, user string) *smb3.Conn {
	c := smb3.Dial(t, netip.AddrPortFrom(n.Address, rig.SMBPort))
	rig.Answers(t, 0, c.Negotiate(0x302))
	return rig.LogIn(t, c, smb3.Login{User: user}, "data")
}

func randomDescriptor(r *rand.Rand) smb3.Body {
	sids := []smb3.SID{
		smb3.UnixUser(2001), smb3.UnixUser(2002), smb3.UnixGroup(2001), smb3.UnixGroup(2003), smb3.Everyone,
		smb3.Authenticated, smb3.Administrators, smb3.CreatorOwner, smb3.OwnerRights,
	}
	var entries []smb3.ACE
	for range r.IntN(6) {
		kind := []func(smb3.SID, uint32) smb3.ACE{smb3.Allow, smb3.Allow, smb3.Allow, smb3.Deny}[r.IntN(4)]
		rights := []uint32{smb3.Everything, smb3.Read, r.Uint32() & smb3.Everything}[r.IntN(3)]
		entries = append(entries, kind(sids[r.IntN(len(sids))], rights).WithFlags(byte(r.IntN(16))))
	}
	return smb3.Descriptor(entries...)
}

// grants returns all that each user may do to each file, as each protocol tells it.
func grants(t *testing.T, n *fleet.Node) map[string][2]uint32 {
	const maximum = 0x2000000
	all := map[string][2]uint32{}
	root := mount(t, n.Address, "data")
	dir := rig.OK(t, root.Lookup(root.Root, "listed")).Handle
	for user, uid := range listedUsers {
		c := logIn(t, n, user)
		for i := range listedFiles {
			name := fmt.Sprint(i)
			asking := smb3.Create{Name: `listed\` + name, Access: maximum, Disposition: smb3.Open, Contexts: map[string]smb3.Body{"MxAc": {}}}
			opened := rig.Answers(t, 0, c.Call(asking.Request()))
			c.Call(opened.File().Close())
			file := rig.OK(t, root.Lookup(dir, name)).Handle
			all[user+" "+name] = [2]uint32{opened.Context("MxAc").U32(4), rig.OK(t, root.As(uid, uid).Access(file)).Words[0]}
		}
	}
	return all
}

func TestTheACLsThatTheReleaseStoredGrantWhatTheyDid(t *testing.T) {
	t.Parallel()
	cluster := start(t, release.Last(t).Program)
	n := cluster.Nodes[0]
	for user, uid := range listedUsers {
		n.AddUser(user, uid)
	}
	ann := logIn(t, n, "ann")
	create := func(name string, options uint32, list smb3.Body) {
		c := smb3.Create{Name: name, Disposition: smb3.Make, Options: options, Contexts: map[string]smb3.Body{"SecD": list}}
		ann.Call(rig.Answers(t, 0, ann.Call(c.Request())).File().Close())
	}
	const mayTraverse = 0x20
	create("listed", smb3.Directory, smb3.Descriptor(smb3.Allow(smb3.UnixUser(2001), smb3.Everything), smb3.Allow(smb3.Everyone, mayTraverse)))
	r := rand.New(rand.NewPCG(*seed, 0))
	for i := range listedFiles {
		create(fmt.Sprint(`listed\`, i), uint32(i%2)*smb3.Directory, randomDescriptor(r))
	}
	create("team's", 0, smb3.Descriptor(smb3.Allow(smb3.UnixGroup(2003), smb3.Read|smb3.Write)))
	before := grants(t, n)

	for _, step := range []func(){
		func() { cluster.Replace(n, rig.Current(t)) },
		func() { n.Run("upgrade", "--yes") },
	} {
		step()
		for who, now := range grants(t, n) {
			if now != before[who] {
				t.Errorf("%s had %#x and has %#x", who, before[who], now)
			}
		}
	}

	// The release showed this file as 0000, and a chmod took its list away.
	root := mount(t, n.Address, "data")
	file := rig.OK(t, root.Lookup(root.Root, "team's"))
	rig.Equal(t, "its mode", file.Mode, 0o660)
	for _, mode := range []uint32{0o600, 0o660} {
		rig.OK(t, root.As(2001, 2001).SetAttr(file.Handle, nfs3.Set{Mode: &mode}))
		rig.Equal(t, "whether the team may read it", root.As(2003, 2003).Read(file.Handle, 0, 1).Err == nil, mode == 0o660)
	}
	cluster.Check()
}

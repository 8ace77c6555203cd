package integration

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// overNFS and overSMB return what a user may do to the file "f", and in the directory "d" and to its file "x".
func (p person) overNFS(file, dir nfs3.Handle) (rights [5]bool) {
	const read, modify = 1, 4
	access := ok(p.t, p.nfs.Access(file)).Words[0]
	rights[0], rights[1] = access&read != 0, access&modify != 0
	rights[2] = p.nfs.ReadDir(dir, 0, 0, 4096).Err == nil
	rights[3] = p.nfs.Create(dir, fmt.Sprint("nfs", rand.Uint64()), 0o600).Err == nil
	rights[4] = p.nfs.Remove(dir, "x").Err == nil
	return rights
}

func (p person) overSMB(round string) (rights [5]bool) {
	const readData, writeData = 1, 2
	rights[0], rights[1] = p.mayOpen(round+`\f`, readData), p.mayOpen(round+`\f`, writeData)
	rights[2] = p.mayOpen(round+`\d`, readData)
	made := p.Call(smb3.Create{Name: fmt.Sprint(round, `\d\smb`, rand.Uint64()), Disposition: smb3.Make}.Request())
	if made.Status == 0 {
		rights[3] = true
		p.do(made.File().Close())
	}
	rights[4] = p.mayOpen(round+`\d\x`, smb3.Delete)
	return rights
}

func randomEntries(r *rand.Rand) (entries []smb3.ACE) {
	sids := []smb3.SID{smb3.UnixUser(1001), smb3.UnixUser(1002), smb3.UnixUser(1003), smb3.UnixGroup(1001), smb3.UnixGroup(staffGID), smb3.Everyone, smb3.Authenticated}
	masks := []uint32{smb3.Everything, changeRights, smb3.Read, smb3.Read | execute, smb3.Write | execute, r.Uint32() & smb3.Everything}
	for range r.IntN(6) {
		kind := smb3.Allow
		if r.IntN(5) == 0 {
			kind = smb3.Deny
		}
		entries = append(entries, kind(sids[r.IntN(len(sids))], masks[r.IntN(len(masks))]).WithFlags(byte(r.IntN(4))))
	}
	return entries
}

func randomPosixACL(r *rand.Rand) nfs3.ACL {
	var text string
	for _, who := range []string{"u:", "u:1002", "g:", "g:50", "m:", "o:"} {
		text += who + ":" + []string{"---", "r--", "rw-", "r-x", "rwx", "-wx"}[r.IntN(6)] + ","
	}
	return nfs3.ParseACL(text)
}

func TestBothProtocolsGrantTheSameUnderRandomACLsAndModes(t *testing.T) {
	f := newFirm(t)
	r := rand.New(rand.NewPCG(15, 0))
	granted := map[[5]bool]bool{}
	for i := range 60 {
		round := fmt.Sprint(i)
		top := ok(t, f.alice.nfs.Mkdir(f.root.Root, round, 0o755)).Handle
		file := ok(t, f.alice.nfs.Create(top, "f", r.Uint32N(0o1000))).Handle
		dir := ok(t, f.alice.nfs.Mkdir(top, "d", r.Uint32N(0o2000))).Handle
		switch i % 4 {
		case 0: // only modes
		case 1:
			ok(t, f.alice.nfs.SetACL(file, randomPosixACL(r), nil))
			ok(t, f.alice.nfs.SetACL(dir, randomPosixACL(r), nil))
		default:
			f.alice.setACL(round+`\f`, randomEntries(r)...)
			f.alice.setACL(round+`\d`, randomEntries(r)...)
		}
		survey := func() (all [3][5]bool) {
			for who, p := range []person{f.alice, f.bob, f.carol} {
				f.root.Remove(dir, "x")
				ok(t, f.root.Create(dir, "x", 0o666))
				all[who] = p.overSMB(round)
				rig.Equal(t, fmt.Sprintf("in round %d, user %d's rights over NFS", i, who), p.overNFS(file, dir), all[who])
				granted[all[who]] = true
			}
			return all
		}
		before, modes := survey(), [2]uint32{f.find(round, "f").Mode, f.find(round, "d").Mode}
		surveyUnder := func(fileMode, dirMode uint32) [3][5]bool {
			f.alice.chmod(file, fileMode)
			f.alice.chmod(dir, dirMode)
			return survey()
		}
		surveyUnder(r.Uint32N(0o1000), r.Uint32N(0o2000))
		onlyAlice := [3][5]bool{{true, true, true, true, true}}
		rig.Equal(t, fmt.Sprintf("in round %d, the rights to private files", i), surveyUnder(0o600, 0o700), onlyAlice)
		rig.Equal(t, fmt.Sprintf("in round %d, the rights after going back", i), surveyUnder(modes[0], modes[1]), before)
	}
	if len(granted) < 15 {
		t.Errorf("the rounds tried only %d sets of rights", len(granted))
	}
}

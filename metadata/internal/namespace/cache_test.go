package namespace

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func TestEachReadStateSeesItsOwnInodes(t *testing.T) {
	h, random := newHarness(t), rand.New(rand.NewPCG(1, 2))
	var files []id.Inode
	modes := map[id.Inode]metadata.Mode{}
	for i := range cacheSlots + 2 {
		if ino := h.make(root, h.top, fmt.Sprint(i), metadata.Regular, 0); i%cacheSlots < 2 { // Two share each slot.
			files, modes[ino] = append(files, ino), 0
		}
	}
	type past struct {
		state *readState
		modes map[id.Inode]metadata.Mode
	}
	states := []past{{h.acquire(), maps.Clone(modes)}}
	for step := range 2000 {
		ino := files[random.IntN(len(files))]
		if random.IntN(4) == 0 {
			modes[ino] = metadata.Mode(random.IntN(0o777))
			h.ok(root, &metadata.SetAttr{Inode: ino, Update: chmod(modes[ino])})
			states = append(states, past{h.acquire(), maps.Clone(modes)})
			continue
		}
		at := states[max(len(states)-1-random.IntN(3), 0)]
		if got := h.reader(at.state).stored(ino).Mode; got != at.modes[ino] {
			t.Errorf("step %d: state %d has mode %o for inode %d, want %o", step, at.state.number, got, ino, at.modes[ino])
		}
	}
	for _, at := range states {
		at.state.release()
	}
}

func TestAReadThatAChangeOvertakesIsNotKept(t *testing.T) {
	var r inodeCache
	n := inode{Attr: metadata.Attr{Inode: 7}}
	r.load(7, 1, &n, func() bool {
		r.invalidate(7, 2)
		return true
	})
	if r.load(7, 2, &n, func() bool { return false }) {
		t.Error("the next state found an inode that its batch had removed")
	}
}

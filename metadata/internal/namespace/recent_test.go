package namespace

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

func TestEachViewSeesItsOwnInodes(t *testing.T) {
	h, random := newHarness(t), rand.New(rand.NewPCG(1, 2))
	var files []id.Inode
	modes := map[id.Inode]metadata.Mode{}
	for i := range recentSlots + 2 {
		if ino := h.make(root, h.top, fmt.Sprint(i), metadata.Regular, 0); i%recentSlots < 2 { // Two share each slot.
			files, modes[ino] = append(files, ino), 0
		}
	}
	type past struct {
		view  *view
		modes map[id.Inode]metadata.Mode
	}
	views := []past{{h.acquire(), maps.Clone(modes)}}
	for step := range 2000 {
		ino := files[random.IntN(len(files))]
		if random.IntN(4) == 0 {
			modes[ino] = metadata.Mode(random.IntN(0o777))
			h.ok(root, &metadata.SetAttr{Inode: ino, Update: chmod(modes[ino])})
			views = append(views, past{h.acquire(), maps.Clone(modes)})
			continue
		}
		at := views[max(len(views)-1-random.IntN(3), 0)]
		if got := h.reader(at.view).stored(ino).Mode; got != at.modes[ino] {
			t.Errorf("step %d: view %d has mode %o for inode %d, want %o", step, at.view.number, got, ino, at.modes[ino])
		}
	}
	for _, at := range views {
		at.view.release()
	}
}

func TestAReadThatAChangeOvertakesIsNotKept(t *testing.T) {
	var r recent
	n := inode{Attr: metadata.Attr{Inode: 7}}
	r.load(7, 1, &n, func() bool {
		r.forget(7, 2)
		return true
	})
	if r.load(7, 2, &n, func() bool { return false }) {
		t.Error("the next view found an inode that its batch had removed")
	}
}

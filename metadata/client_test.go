package metadata

import (
	"context"
	"errors"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
)

type ranksFunc func(*Request) (*Reply, error)

func (f ranksFunc) Do(_ context.Context, request *Request) (*Reply, error) { return f(request) }

func TestAHeadThatKnowsItIsFencedDoesNothingUntilItHasAttached(t *testing.T) {
	const informed, lagging id.Inode = 1, 2 // on a rank that knows of the fence, and one that does not
	var floor id.Epoch
	var away error
	c := NewClient(1, ranksFunc(func(r *Request) (*Reply, error) {
		if op, is := r.Op.(*Attach); is {
			return &Reply{Epoch: op.AtLeast}, away
		}
		if r.From.Epoch == 0 || r.Op.Target() == informed && r.From.Epoch < floor {
			return &Reply{Errno: ErrFenced}, nil
		}
		return &Reply{Epoch: r.From.Epoch}, nil
	}))
	change := func(ino id.Inode) (*Reply, error) { return c.Do(t.Context(), Request{Op: &SetAttr{Inode: ino}}) }
	if _, err := change(informed); err != nil {
		t.Fatal(err)
	}
	floor, away = c.Epoch().NextIncarnation(), errors.New("rank 0 is away")
	for _, ino := range []id.Inode{informed, lagging} {
		if _, err := change(ino); !errors.Is(err, away) {
			t.Errorf("a change to inode %d got %v", ino, err)
		}
	}
	away = nil
	if reply, err := change(lagging); err != nil || reply.Epoch != floor {
		t.Errorf("it was made in epoch %d, %v; want %d", reply.Epoch, err, floor)
	}
}

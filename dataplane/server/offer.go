package server

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/dataplane/schedule"
	"github.com/nasd-project/nasd/dataplane/store"
)

// fetchWidth is how many objects of an offer are fetched at once, and share a sync.
const fetchWidth = 8

// fetchBytes bounds the memory of all offers together.
const fetchBytes = fetchWidth * object.MaxSize

var offer = mesh.NewMethod[offered, receipts]("objects/offer")

// offered is objects that the sender has and the receiver should have.
type offered struct {
	Version topology.Version
	From    id.Node
	Entries []store.Entry
	Purpose string
}

func (m *offered) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &m.Version)
	wire.Uint(c, 2, &m.From)
	wire.List(c, 3, &m.Entries)
	wire.Bytes(c, 4, &m.Purpose)
}

// receipt is what became of one object.
type receipt uint8

const (
	lacking   receipt = iota // it is live and could not be fetched
	held                     // the receiver has a good copy
	undecided                // its write is still under way
	dead                     // the sender should delete it
)

type receipts []receipt

func (m *receipts) Fields(c *wire.Codec) { wire.Uints(c, 1, (*[]receipt)(m)) }

// takeOffer asks the namespace before it fetches anything, so that a server
// which missed a deletion does not bring the object back.
func (s *Server) takeOffer(ctx context.Context, o *offered) (*receipts, error) {
	answer, missing, err := s.checkHeld(o)
	if err != nil || len(missing) == 0 {
		return &answer, err
	}
	names := make([]id.Object, len(missing))
	for i, place := range missing {
		names[i] = o.Entries[place].Object
	}
	fates, err := s.Judge.Judge(ctx, names)
	if err != nil {
		return nil, err
	}
	ctx = schedule.With(ctx, schedule.Named(o.Purpose))
	var wanted []int
	for i, place := range missing {
		switch fates[i] {
		case id.Pending:
			answer[place] = undecided
		case id.Dead:
			answer[place] = dead
		case id.Live:
			wanted = append(wanted, place)
		}
	}
	// Every holder of an object offers it. The first pass skips what is already coming from
	// another, which spreads the work among them. The second waits for those.
	for _, wait := range []bool{false, true} {
		var fetches errgroup.Group
		fetches.SetLimit(fetchWidth)
		for _, place := range wanted {
			if answer[place] == held {
				continue
			}
			fetches.Go(func() error {
				got, err := s.fetchOnce(ctx, o, o.Entries[place], wait)
				if got {
					answer[place] = held
				}
				return err
			})
		}
		if err := fetches.Wait(); err != nil {
			s.Env.Log.Debug("cannot fetch an object", "error", err)
		}
	}
	return &answer, nil
}

// fetchOnce fetches an object unless it is here, and reports whether it is here afterwards.
// If another offer is fetching it, fetchOnce waits for that, or without wait gives up.
func (s *Server) fetchOnce(ctx context.Context, o *offered, e store.Entry, wait bool) (bool, error) {
	done := make(chan struct{})
	for {
		other, taken := s.fetching.LoadOrStore(e.Object, done)
		if !taken {
			break
		}
		if !wait {
			return false, nil
		}
		select {
		case <-other.(chan struct{}):
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
	defer close(done)
	defer s.fetching.Delete(e.Object)
	_, missing, err := s.checkHeld(&offered{Version: o.Version, Entries: []store.Entry{e}})
	if err != nil {
		return false, err
	}
	if len(missing) == 0 {
		return true, nil
	}
	bytes := min(int64(e.Size), object.MaxSize)
	if err := s.fetchMemory.Acquire(ctx, bytes); err != nil {
		return false, err
	}
	defer s.fetchMemory.Release(bytes)
	err = s.fetch(ctx, e, o.From)
	return err == nil, err
}

// checkHeld marks the objects that have a good copy here, and returns the indexes of the others. The
// sender may delete its own copy on that word, so it is given only under the same map.
func (s *Server) checkHeld(o *offered) (answer receipts, missing []int, err error) {
	s.placementMu.RLock()
	defer s.placementMu.RUnlock()
	if o.Version != s.Servers.Placement().Map.Version {
		return nil, nil, errOtherMap
	}
	answer = make(receipts, len(o.Entries))
	for i, e := range o.Entries {
		has, err := s.Store.Has(e.Object)
		switch {
		case err != nil:
			return nil, nil, err
		case has:
			answer[i] = held
		default:
			missing = append(missing, i)
		}
	}
	return answer, missing, nil
}

// fetch stores a good copy of an object, from a given server or else from any.
func (s *Server) fetch(ctx context.Context, e store.Entry, from id.Node) error {
	if s.Store.Usage().Free < uint64(e.Size) {
		return object.ErrNoSpace
	}
	data := buffer.Get(min(int(e.Size), object.MaxSize))
	defer data.Release()
	n, err := s.Servers.At(from).Read(ctx, e.Object, 0, data.Bytes)
	if err != nil {
		n, err = s.Servers.Read(ctx, e.Object, 0, data.Bytes)
	}
	if err != nil {
		return err
	}
	if n != int(e.Size) {
		return errors.New("the copies of an object differ in size")
	}
	sealed, buf := object.Seal(e.Object, [][]byte{data.Bytes})
	defer buf.Release()
	if from == s.mesh.Self { // A damaged copy is replaced even if it no longer belongs here, which Put would refuse.
		err = s.runScheduled(ctx, schedule.Work{Bytes: n, Write: true}, func() error { return s.Store.Put(ctx, sealed) })
	} else {
		err = s.Servers.At(s.mesh.Self).Put(ctx, sealed, false)
	}
	if err != nil {
		return err
	}
	s.fetched.Add(uint64(e.Size))
	return nil
}

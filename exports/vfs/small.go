package vfs

import (
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/metadata"
)

const (
	// Files that were made one after another have numbers within this of each other.
	nearInodes = 256
	// A run of walkRun such files, each read within walkPause of the last, is a walk through their directory.
	walkRun   = 3
	walkPause = time.Second
	// maxWalks bounds the queries for neighbours that are out at once.
	maxWalks = 8
)

// smallFiles speeds the reading of files that are one small object. It uses data that came
// with the metadata, and reads ahead from one file to its neighbours in the directory.
type smallFiles struct {
	life    *lifetime
	ranks   *ranks
	objects *objects

	walks   walks
	queries *semaphore.Weighted
}

func newSmallFiles(life *lifetime, ranks *ranks, objects *objects) *smallFiles {
	return &smallFiles{
		life:    life,
		ranks:   ranks,
		objects: objects,
		queries: semaphore.NewWeighted(maxWalks),
	}
}

// noteRead looks at the map of a file that is being read. If the data came attached, it caches
// that, and changes the reply to hold it inline.
func (s *smallFiles) noteRead(m *Reply, settings *tuning.Reads) {
	attr := &m.Node.After
	if len(m.Extents) != 1 || attr.Size > uint64(settings.SmallLimit) || !m.Extents[0].Whole(attr.Size) {
		return
	}
	if uint64(len(m.Attached)) == attr.Size {
		s.objects.data.Keep(m.Extents[0].Object, m.Attached)
		m.Data = m.Attached
		m.Extents = nil
	}
	if settings.Neighbours == 0 {
		return
	}
	due := s.walks.advance(attr, settings.Neighbours, time.Now())
	if due {
		s.prefetchNeighbours(attr, settings)
	}
}

// prefetchNeighbours starts to fetch the small files that follow one, unless too many walks are doing so.
func (s *smallFiles) prefetchNeighbours(file *Attr, settings *tuning.Reads) {
	if !s.queries.TryAcquire(1) {
		return
	}
	purpose := s.objects.purposeOf(file)
	op := &metadata.Neighbours{
		Inode:   file.Inode,
		Names:   uint32(settings.Neighbours),
		MaxSize: uint32(settings.SmallLimit),
	}
	s.life.start(func() {
		defer s.queries.Release(1)
		found, _ := s.ranks.do(s.life.ctx, op) // If it fails, each file is read when it is wanted.
		var neighbours []dataplane.Small
		for _, e := range found.Extents {
			neighbours = append(neighbours, dataplane.Small{Object: e.Object, Size: int(e.Length)})
		}
		s.objects.data.PrefetchSmall(purpose, neighbours)
	})
}

// walks spots readers that go through a directory's small files in order. Directories share its slots by hash.
type walks struct {
	mu    sync.Mutex // guards slots
	slots [256]walk
}

type walk struct {
	dir  Inode
	last Inode     // the file that was read last
	at   time.Time // when that was
	run  int       // files read in sequence
}

// advance notes a read, and reports whether the next window of files should be read ahead.
// That is so at the start of a walk, and after each half window.
func (t *walks) advance(file *Attr, window int, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	w := &t.slots[file.Parent%Inode(len(t.slots))]
	if w.dir != file.Parent || file.Inode-w.last > nearInodes || now.Sub(w.at) > walkPause {
		w.run = 0
	} else if file.Inode == w.last {
		return false
	}
	*w = walk{dir: file.Parent, last: file.Inode, at: now, run: w.run + 1}
	return w.run >= walkRun && (w.run-walkRun)%max(window/2, 1) == 0
}

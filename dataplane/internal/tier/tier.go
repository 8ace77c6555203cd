// Package tier is a head's cache on a local disk: a log of blocks, in segments that are
// evicted whole under LAT. Nothing in it is synced, and nothing is trusted without its
// checksum, so any fault of that disk costs only speed.
//
// Locking: one mutex guards the index, and is never held during I/O. Only Run writes.
package tier

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/dataplane/internal/cache"
)

const (
	// MinSize gives each segment room for the largest block.
	MinSize = 64 << 20

	segments, suffix = 48, ".cache"
	queueLength      = 32
	failurePause     = 5 * time.Second
	// leastCharge is the space that any block counts for, which bounds the index.
	leastCharge = 8 << 10
)

type segment struct {
	evict.Entry[*segment]
	file *os.File
	keys []cache.Key
	end  int64
	// charge is the space that it counts for, and worth the seconds that its blocks took to fetch.
	charge int
	worth  float64
}

type location struct {
	segment *segment
	at      int64
}

type queuedBlock struct {
	key cache.Key
	cache.Fetched
}

// Tier is the cache in one directory.
type Tier struct {
	dir                string
	limit, segmentSize int
	log                *slog.Logger
	queue              chan queuedBlock
	// open is the segment that Run writes to. The policy has the rest.
	open                 *segment
	hits, misses, faults prometheus.Counter

	// mu guards the fields below it, and each segment's Entry.
	mu     sync.Mutex
	size   int
	index  map[cache.Key]location
	policy evict.Policy[*segment]
}

// New returns a cache that is empty until Run has loaded it.
func New(dir string, limit int, log *slog.Logger, metrics *metric.Set) *Tier {
	reads := metrics.Counters("disk_cache_reads_total", "Blocks looked for on the cache disk.", "result")
	t := &Tier{
		dir:         dir,
		limit:       limit,
		segmentSize: limit / segments,
		log:         log,
		queue:       make(chan queuedBlock, queueLength),
		hits:        reads.WithLabelValues("hit"),
		misses:      reads.WithLabelValues("miss"),
		faults:      metrics.Counter("disk_cache_faults_total", "Reads and writes of the cache disk that failed."),
		index:       map[cache.Key]location{},
		policy:      evict.New[*segment](evict.LAT, limit),
	}
	metrics.Gauge("disk_cache_bytes", "The size of what the cache disk holds.", func() float64 {
		return float64(t.used())
	})
	return t
}

func (t *Tier) used() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.size
}

// Get returns a block, or the zero value.
func (t *Tier) Get(key cache.Key) cache.Fetched {
	t.mu.Lock()
	p, found := t.index[key]
	if found && p.segment.Value != nil {
		t.policy.Touch(&p.segment.Entry)
	}
	t.mu.Unlock()
	if !found {
		t.misses.Inc()
		return cache.Fetched{}
	}
	if f := p.read(key); f.Buffer != nil {
		t.hits.Inc()
		return f
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.index[key] == p { // Otherwise it was only evicted meanwhile.
		t.faults.Inc()
		delete(t.index, key)
	}
	return cache.Fetched{}
}

// read returns the block at a location, or the zero value if that is damaged or gone.
func (l location) read(key cache.Key) cache.Fetched {
	began := time.Now()
	h, sound := readHeader(l.segment.file, l.at)
	if !sound || h.key != key {
		return cache.Fetched{}
	}
	buf := buffer.Get(h.length)
	_, err := l.segment.file.ReadAt(buf.Bytes, l.at+headerSize)
	if err != nil || crc32.Checksum(buf.Bytes, castagnoli) != h.sum {
		buf.Release()
		return cache.Fetched{}
	}
	return cache.Fetched{Buffer: buf, Cost: time.Since(began).Seconds() / float64(h.length)}
}

// Offer has a block written, if the disk keeps up. One that was only read ahead evicts nothing.
func (t *Tier) Offer(key cache.Key, f cache.Fetched, ahead bool) {
	if ahead && t.used()+2*t.segmentSize > t.limit {
		return
	}
	select {
	case t.queue <- queuedBlock{key, cache.Fetched{Buffer: f.Share(), Cost: f.Cost}}:
	default:
		f.Release()
	}
}

// Run loads what an earlier run left, and then writes until ctx ends.
func (t *Tier) Run(ctx context.Context) {
	t.load(ctx)
	defer t.close()
	var failed time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case a := <-t.queue:
			if time.Since(failed) > failurePause {
				if err := t.write(a); err != nil {
					t.handleWriteError(err, failed.IsZero())
					failed = time.Now()
				}
			}
			a.Release()
		}
	}
}

func (t *Tier) handleWriteError(err error, first bool) {
	t.faults.Inc()
	if first {
		t.log.Warn("cannot write to the cache disk; reads go on without it", "error", err)
	}
	t.seal()
	if errors.Is(err, syscall.ENOSPC) {
		t.evict()
	}
}

func (t *Tier) load(ctx context.Context) {
	entries, _ := os.ReadDir(t.dir) // If this fails, the cache starts empty.
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), suffix) || !entry.Type().IsRegular() || ctx.Err() != nil {
			continue
		}
		file, err := os.Open(filepath.Join(t.dir, entry.Name()))
		if err != nil {
			continue
		}
		t.open = &segment{file: file}
		for ctx.Err() == nil {
			h, sound := readHeader(file, t.open.end)
			if !sound {
				break
			}
			t.indexRecord(h)
		}
		if info, err := file.Stat(); err == nil { // Its damaged tail takes space too.
			t.charge(int(info.Size() - t.open.end))
		}
		t.seal()
	}
	t.makeRoom(0)
}

// makeRoom evicts segments until so much space is free, or none is left to evict.
func (t *Tier) makeRoom(space int) {
	for t.used()+space > t.limit {
		evicted := t.evict()
		if !evicted {
			return
		}
	}
}

func (t *Tier) write(a queuedBlock) error {
	if t.open != nil && t.open.charge+headerSize+len(a.Bytes) > t.segmentSize {
		t.seal()
	}
	if t.open == nil {
		t.makeRoom(t.segmentSize)
		if err := os.MkdirAll(t.dir, 0o700); err != nil {
			return err
		}
		file, err := os.CreateTemp(t.dir, "*"+suffix)
		if err != nil {
			return err
		}
		t.open = &segment{file: file}
	}
	h := header{a.key, len(a.Bytes), a.Cost, crc32.Checksum(a.Bytes, castagnoli)}
	_, first := t.open.file.WriteAt(h.encode(), t.open.end)
	_, second := t.open.file.WriteAt(a.Bytes, t.open.end+headerSize)
	if err := cmp.Or(first, second); err != nil {
		return err
	}
	t.indexRecord(h)
	return nil
}

// indexRecord indexes the record at the open segment's end.
func (t *Tier) indexRecord(h header) {
	t.charge(max(headerSize+h.length, leastCharge))
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.open
	t.index[h.key] = location{s, s.end}
	s.keys = append(s.keys, h.key)
	s.end += int64(headerSize + h.length)
	s.worth += h.cost * float64(h.length)
}

func (t *Tier) charge(space int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open.charge += max(space, 0)
	t.size += max(space, 0)
}

// seal gives the open segment to the policy.
func (t *Tier) seal() {
	s := t.open
	t.open = nil
	if s == nil {
		return
	}
	if len(s.keys) == 0 {
		t.drop(s)
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s.Entry = evict.Entry[*segment]{Value: s, Size: s.charge, Cost: s.worth / float64(s.charge)}
	t.policy.Add(&s.Entry)
}

// take removes the least valuable segment from the policy.
func (t *Tier) take() (s *segment) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.policy.Evict(); e != nil {
		s = e.Value
		e.Value = nil // This tells Get that the policy no longer has it.
	}
	return s
}

func (t *Tier) evict() bool {
	s := t.take()
	if s != nil {
		t.drop(s)
	}
	return s != nil
}

func (t *Tier) drop(s *segment) {
	t.mu.Lock()
	for _, key := range s.keys {
		if t.index[key].segment == s {
			delete(t.index, key)
		}
	}
	t.size -= s.charge
	t.mu.Unlock()
	_ = s.file.Close()
	_ = os.Remove(s.file.Name()) // Its operator may have deleted it.
}

func (t *Tier) close() {
	t.seal()
	for s := t.take(); s != nil; s = t.take() {
		_ = s.file.Close() // The next start verifies what it finds.
	}
}

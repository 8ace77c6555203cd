package store

import (
	"cmp"
	"encoding/binary"
	"maps"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

const indexFormat = 1

// The first byte of each kind of key.
const (
	bookmarkTable   = 'b' // Task -> Bookmark
	checkpointTable = 'c' // -> location just past the last record indexed
	damagedTable    = 'd' // object -> location
	groupTable      = 'g' // group -> Summary
	locationTable   = 'l' // object -> location
	recordTable     = 'r' // segment, offset -> object
	segmentTable    = 's' // segment -> occupancy
)

func objectKey(table byte, name id.Object) []byte {
	return name.Append(append(make([]byte, 0, 1+id.ObjectSize), table))
}

func locationKey(name id.Object) []byte { return objectKey(locationTable, name) }

func segmentKey(table byte, segment segmentID) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 17), table), uint64(segment))
}

func recordKey(at location) []byte {
	return binary.BigEndian.AppendUint64(segmentKey(recordTable, at.Segment), uint64(at.Offset))
}

// location is where a record starts, and the size of its object's data.
type location struct {
	Segment segmentID
	Offset  int64
	Size    uint32
}

func (l *location) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &l.Segment)
	wire.Int(c, 2, &l.Offset)
	wire.Uint(c, 3, &l.Size)
}

func (l *location) length() int64 { return int64(recordSize(int(l.Size))) }

// occupancy is the length of a segment and how much of it is live records.
type occupancy struct{ Length, Live int64 }

func (o *occupancy) Fields(c *wire.Codec) {
	wire.Int(c, 1, &o.Length)
	wire.Int(c, 2, &o.Live)
}

func (o *occupancy) dead() int64 { return max(o.Length-o.Live-int64(segmentHeaderSize), 0) }

// index says where each object is, and which records of a segment are live.
type index struct {
	db *disk.DB

	// mu guards the fields below it, which mirror db. It is held throughout an edit.
	mu         sync.Mutex
	occupancy  map[segmentID]occupancy
	live, dead int64
	summaries  []Summary // by group
	objects    uint64
}

func openIndex(d *disk.Disk) (*index, error) {
	db, err := d.OpenDB(disk.DBOptions{Name: "index", Format: indexFormat, CacheSize: d.Scale(256, 8<<20, 32<<20)})
	if err != nil {
		return nil, err
	}
	x := &index{db: db, occupancy: map[segmentID]occupancy{}, summaries: make([]Summary, id.Groups)}
	var bad error
	err = disk.Scan(db, []byte{segmentTable}, []byte{segmentTable + 1}, func(key, value []byte) bool {
		var o occupancy
		bad = wire.Decode(value, &o)
		x.account(segmentID(binary.BigEndian.Uint64(key[1:])), o)
		return bad == nil
	})
	return x, cmp.Or(err, bad, x.loadSummaries())
}

func (x *index) account(segment segmentID, o occupancy) {
	old := x.occupancy[segment]
	x.live += o.Live - old.Live
	x.dead += o.dead() - old.dead()
	x.occupancy[segment] = o
	if o == (occupancy{}) {
		delete(x.occupancy, segment)
	}
}

func (x *index) find(name id.Object) (at location, found bool, err error) {
	found, err = disk.Load(x.db, locationKey(name), &at)
	return at, found, err
}

func (x *index) totals() (live, dead uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return uint64(x.live), uint64(x.dead)
}

func (x *index) segments() map[segmentID]occupancy {
	x.mu.Lock()
	defer x.mu.Unlock()
	return maps.Clone(x.occupancy)
}

// residents returns up to limit live objects in the order of their records, from a place up to the start of the segment end.
func (x *index) residents(from Place, end segmentID, limit int) (found []Resident, err error) {
	start := recordKey(location{Segment: from.Segment, Offset: from.Offset})
	err = disk.Scan(x.db, start, segmentKey(recordTable, max(end, from.Segment+1)), func(key, value []byte) bool {
		at := Place{segmentID(binary.BigEndian.Uint64(key[1:])), int64(binary.BigEndian.Uint64(key[9:]))}
		if at.Segment < end {
			at.Offset++
			found = append(found, Resident{id.ObjectFrom([id.ObjectSize]byte(value)), at})
		}
		return at.Segment < end && len(found) < limit
	})
	return found, err
}

// edit is one atomic change to the index.
type edit struct {
	disk.Writer
	index     *index
	touched   map[segmentID]occupancy
	summaries map[id.Group]Summary
	err       error
}

// update makes an edit, which a crash may undo until the next sync.
func (x *index) update(change func(*edit)) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	e := edit{
		Writer:    disk.Writer{Batch: x.db.NewIndexedBatch()},
		index:     x,
		touched:   map[segmentID]occupancy{},
		summaries: map[id.Group]Summary{},
	}
	change(&e)
	if e.err != nil {
		return e.err
	}
	for segment, o := range e.touched {
		key := segmentKey(segmentTable, segment)
		if o == (occupancy{}) {
			e.Remove(key)
		} else {
			e.Put(key, &o)
		}
	}
	for group, s := range e.summaries {
		e.Put(groupKey(group), &s)
	}
	if err := x.db.Commit(e.Batch, pebble.NoSync); err != nil {
		return err
	}
	for group, s := range e.summaries {
		x.setSummary(group, s)
	}
	for segment, o := range e.touched {
		x.account(segment, o)
	}
	return nil
}

func (x *index) remove(names []id.Object) error {
	err := x.update(func(e *edit) {
		for _, name := range names {
			if at, found := e.find(name); found {
				e.removeRecord(at)
				e.Remove(locationKey(name))
				e.summarise(name, -1)
				e.clearDamage(name)
			}
		}
	})
	if err != nil {
		return err
	}
	return x.db.Sync()
}

func (e *edit) find(name id.Object) (at location, found bool) {
	found, err := disk.Load(e.Batch, locationKey(name), &at)
	e.err = cmp.Or(e.err, err)
	return at, found
}

// occupy notes that a segment is at least length long, and changes its live bytes.
func (e *edit) occupy(segment segmentID, length, live int64) {
	o, ok := e.touched[segment]
	if !ok {
		o = e.index.occupancy[segment]
	}
	e.touched[segment] = occupancy{max(o.Length, length), o.Live + live}
}

func (e *edit) removeRecord(at location) {
	e.Remove(recordKey(at))
	e.occupy(at.Segment, 0, -at.length())
}

// place points an object at a synced record. A copy made by compaction names
// its original, and counts only if that has not been deleted or replaced since.
func (e *edit) place(name id.Object, at location, original *location) {
	old, found := e.find(name)
	if original != nil && old != *original {
		return
	}
	if found {
		e.removeRecord(old)
	} else {
		e.summarise(name, +1)
	}
	if found && original == nil {
		e.clearDamage(name)
	}
	e.Put(locationKey(name), &at)
	e.PutBytes(recordKey(at), name.Append(nil))
	e.occupy(at.Segment, 0, at.length())
}

// checkpoint records that everything before a place is accounted for.
func (e *edit) checkpoint(segment segmentID, offset int64) {
	e.occupy(segment, offset, 0)
	e.Put([]byte{checkpointTable}, &location{Segment: segment, Offset: offset})
}

package replica

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/internal/namespace"
)

// entryOverhead is added to the size of each entry, so that a bound on the
// log's size also bounds its length.
const entryOverhead = 512

// log is a rank's Raft log in Pebble, and Raft's Storage. Only the replica's
// loop uses it.
type log struct {
	db   *disk.DB
	keys keyspace

	hard       hardState
	applied    applied
	truncated  position
	divergence Divergence
	summaries  []summary       // of each entry after truncated
	size       int             // the sum of the summaries' sizes
	recent     []*raftpb.Entry // the unapplied tail, which is about to be read back
}

// summary is what is kept in memory of an entry.
type summary struct {
	term uint64
	size int
}

func openLog(db *disk.DB, keys keyspace) (*log, error) {
	l := &log{db: db, keys: keys}
	records := map[table]wire.Message{
		appliedTable:    &l.applied,
		divergenceTable: &l.divergence,
		hardStateTable:  &l.hard,
		truncatedTable:  &l.truncated,
	}
	for t, record := range records {
		if _, err := disk.Load(db, keys.table(t), record); err != nil {
			return nil, err
		}
	}
	err := l.scan(l.truncated.Index+1, keys.table(entryTable+1), func(e *storedEntry) bool {
		l.extend(e.Term, e.Data)
		return true
	})
	return l, err
}

func (l *log) extend(term uint64, data []byte) {
	l.summaries = append(l.summaries, summary{term, len(data) + entryOverhead})
	l.size += len(data) + entryOverhead
}

func (l *log) scan(index uint64, end []byte, visit func(*storedEntry) bool) error {
	var bad error
	err := disk.Scan(l.db, l.keys.entry(index), end, func(key, value []byte) bool {
		var e storedEntry
		bad = wire.Decode(value, &e)
		if !bytes.Equal(key, l.keys.entry(index)) {
			bad = fmt.Errorf("log entry %d is missing", index)
		}
		index++
		return bad == nil && visit(&e)
	})
	return cmp.Or(err, bad)
}

func (l *log) last() uint64 { return l.truncated.Index + uint64(len(l.summaries)) }

// idleStatus is that of a replica that is not running.
func (l *log) idleStatus() *Status {
	return &Status{Members: l.applied.Members, Divergence: l.divergence}
}

// justFounded reports whether the log is as Found left it, with no entry from any leader.
func (l *log) justFounded() bool { return l.last() == 1 }

// write stores what Raft asks for, and reports whether that needs a sync.
func (l *log) write(m *raftpb.Message) (dirty bool, err error) {
	before := l.hard
	l.takeHardState(m)
	if len(m.Entries) == 0 && l.hard.Term == before.Term && l.hard.Vote == before.Vote {
		return false, nil // A new commit index alone is saved with the entries that it applies.
	}
	return true, l.append(m.Entries, pebble.NoSync)
}

func (l *log) takeHardState(m *raftpb.Message) {
	if m.Term != nil {
		l.hard = hardState{m.GetTerm(), m.GetVote(), m.GetCommit()}
	}
}

func (l *log) append(entries []*raftpb.Entry, options *pebble.WriteOptions) error {
	w := disk.Writer{Batch: l.db.NewBatch()}
	w.Put(l.keys.table(hardStateTable), &l.hard)
	if len(entries) > 0 {
		l.dropFrom(&w, entries[0].GetIndex())
	}
	for _, e := range entries {
		w.Put(l.keys.entry(e.GetIndex()), &storedEntry{e.GetTerm(), uint8(e.GetType()), e.Data})
		l.extend(e.GetTerm(), e.Data)
	}
	l.recent = append(l.recent, entries...)
	return l.db.Commit(w.Batch, options)
}

// restart empties the log, and has it go on from a state.
func (l *log) restart(from applied) {
	*l = log{db: l.db, keys: l.keys, hard: l.hard, applied: from, truncated: from.position, divergence: Divergence{Found: l.divergence.Found}}
	l.hard.Commit = from.Index
}

// putBase stores all but the entries, in order of key.
func (l *log) putBase(put func(key []byte, m wire.Message)) {
	put(l.keys.table(appliedTable), &l.applied)
	if l.divergence != (Divergence{}) {
		put(l.keys.table(divergenceTable), &l.divergence)
	}
	put(l.keys.table(hardStateTable), &l.hard)
	put(l.keys.table(truncatedTable), &l.truncated)
}

// dropFrom removes the entries that a new leader has overruled.
func (l *log) dropFrom(w *disk.Writer, index uint64) {
	for l.last() >= index {
		w.Remove(l.keys.entry(l.last()))
		l.size -= l.summaries[len(l.summaries)-1].size
		l.summaries = l.summaries[:len(l.summaries)-1]
		l.recent = slices.Clip(l.recent[:max(len(l.recent)-1, 0)])
	}
}

// markApplied records l.applied in the batch that applies the entries.
func (l *log) markApplied(w namespace.LogWriter) {
	w.Put(l.keys.table(appliedTable), &l.applied)
	w.Put(l.keys.table(hardStateTable), &l.hard)
	unapplied := int(l.last() - l.applied.Index)
	l.recent = slices.Clone(l.recent[max(len(l.recent)-unapplied, 0):])
}

// truncate drops entries as far as an applied one, while more than keep bytes
// remain. It shares markApplied's batch, so no crash keeps the one without the other.
func (l *log) truncate(w namespace.LogWriter, through uint64, keep int) {
	first := l.truncated.Index + 1
	for l.size > keep && l.truncated.Index < through {
		l.truncated = position{l.truncated.Index + 1, l.summaries[0].term}
		l.size -= l.summaries[0].size
		l.summaries = l.summaries[1:]
	}
	if first <= l.truncated.Index {
		w.RemoveRange(l.keys.entry(first), l.keys.entry(l.truncated.Index+1))
		w.Put(l.keys.table(truncatedTable), &l.truncated)
	}
}

func (l *log) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	hard := l.hard
	return &raftpb.HardState{Term: &hard.Term, Vote: &hard.Vote, Commit: &hard.Commit}, l.applied.Members.confState(), nil
}

func (l *log) FirstIndex() (uint64, error) { return l.truncated.Index + 1, nil }
func (l *log) LastIndex() (uint64, error)  { return l.last(), nil }

func (l *log) Term(index uint64) (uint64, error) {
	switch {
	case index < l.truncated.Index:
		return 0, raft.ErrCompacted
	case index == l.truncated.Index:
		return l.truncated.Term, nil
	case index > l.last():
		return 0, raft.ErrUnavailable
	}
	return l.summaries[index-l.truncated.Index-1].term, nil
}

func (l *log) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	if lo <= l.truncated.Index {
		return nil, raft.ErrCompacted
	}
	if hi > l.last()+1 {
		return nil, raft.ErrUnavailable
	}
	var size uint64
	for index := lo; index < hi; index++ {
		size += uint64(l.summaries[index-l.truncated.Index-1].size)
		if size > maxSize && index > lo {
			hi = index
		}
	}
	if first := l.last() + 1 - uint64(len(l.recent)); lo >= first {
		return slices.Clip(l.recent[lo-first : hi-first]), nil
	}
	entries := make([]*raftpb.Entry, 0, hi-lo)
	err := l.scan(lo, l.keys.entry(hi), func(e *storedEntry) bool {
		entries = append(entries, &raftpb.Entry{
			Index: new(lo + uint64(len(entries))),
			Term:  new(e.Term),
			Type:  new(raftpb.EntryType(e.Type)),
			Data:  bytes.Clone(e.Data),
		})
		return true
	})
	return entries, err
}

// Snapshot describes the applied state. It carries no data: the state itself
// is in Pebble.
func (l *log) Snapshot() (*raftpb.Snapshot, error) { return l.applied.snapshot(), nil }

func (a *applied) snapshot() *raftpb.Snapshot {
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{
		Index:     new(a.Index),
		Term:      new(a.Term),
		ConfState: a.Members.confState(),
	}}
}

package namespace

import (
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/wire"
)

// LogWriter adds the Raft log's own keys to a batch, so that a crash keeps them
// and the commands' effects together or not at all. It refuses the namespace's keys.
type LogWriter struct{ out *disk.Writer }

// LogWriter returns a writer that is good until Commit.
func (b *Batch) LogWriter() LogWriter { return LogWriter{&b.Writer} }

// Put stores the encoding of m.
func (w LogWriter) Put(k []byte, m wire.Message) {
	mustBeOutside(k, k)
	w.out.Put(k, m)
}

// RemoveRange deletes the keys from start up to, but not including, end.
func (w LogWriter) RemoveRange(start, end []byte) {
	mustBeOutside(start, end)
	w.out.RemoveRange(start, end)
}

func mustBeOutside(first, last []byte) {
	if first[0] <= keyPrefix && keyPrefix <= last[0] {
		panic("namespace: a LogWriter was given a key of the namespace")
	}
}

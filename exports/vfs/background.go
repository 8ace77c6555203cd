package vfs

import (
	"time"

	"github.com/nasd-project/nasd/internal/chore"
	"github.com/nasd-project/nasd/metadata"
)

// tendInterval is how often the parts look for work that has come due.
const tendInterval = 250 * time.Millisecond

// startBackground starts all the periodic work of a head.
func (fs *FS) startBackground() {
	life := fs.life
	life.every(tendInterval, fs.tendFiles)
	life.every(tendInterval, fs.notifier.tend)
	life.every(tendInterval, func() { fs.rewriter.rewriteDue(life.ctx) })
	life.every(cleanAfter/2, fs.opens.cleanQuiet)
	life.every(returnInterval, fs.grants.returnIdle)
	life.start(func() {
		fs.grants.heartbeat()
		chore.Every(life.ctx, metadata.HeartbeatInterval, fs.grants.heartbeat)
	})
}

// tendFiles flushes old writes and lets go of idle files, in one pass over the table.
func (fs *FS) tendFiles() {
	now := time.Now()
	for _, f := range fs.files.all() {
		f.mu.Lock()
		fs.writeBack.tend(f, now)
		idle := fs.grants.releaseIfIdle(f, now)
		f.mu.Unlock()
		if idle {
			fs.files.forget(f)
		}
	}
}

package vfs

import "time"

const (
	tendInterval  = 250 * time.Millisecond
	roundInterval = 500 * time.Millisecond
	// flushDelay is how long a write may wait for others to join it.
	flushDelay = time.Second
	// grantLinger is how long a grant is kept for the next write.
	grantLinger = time.Second
	// lossMemory is how long a loss waits for a Commit to report it. After
	// that, the changed verifier alone tells the client.
	lossMemory = time.Minute
)

func (fs *FS) every(interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-fs.life.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// tend flushes old writes and lets go of idle files.
func (fs *FS) tend() {
	now := time.Now()
	for _, f := range fs.files.all() {
		f.mu.Lock()
		if b := f.gathering(); b != nil && now.Sub(b.started) >= flushDelay {
			fs.seal(f)
		}
		idle := len(f.batches) == 0 && now.Sub(f.renewed) >= grantLinger
		if idle {
			fs.releaseGrant(f)
		}
		if f.loss != nil && now.Sub(f.lostAt) >= lossMemory {
			f.loss = nil
		}
		f.mu.Unlock()
		if idle {
			fs.files.forget(f)
		}
	}
}

func (fs *FS) returnIdle() {
	if err := fs.meta.ReturnIdle(fs.life); err != nil && fs.life.Err() == nil {
		fs.log.Warn("cannot return idle grants", "error", err)
	}
}

func (fs *FS) heartbeat() {
	if err := fs.meta.Renew(fs.life); err != nil && fs.life.Err() == nil {
		fs.log.Warn("cannot renew the head's lease", "error", err)
	}
}

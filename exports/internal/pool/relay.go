package pool

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// quick is the mean time below which a kind of call is not worth a worker.
	quick = 50 * time.Microsecond
	// watchInterval, or at worst twice that, is how long one call can keep its connection from being read.
	watchInterval = 2 * time.Millisecond
)

// Pace is a moving average of the time that one kind of call takes on one connection.
type Pace struct{ mean atomic.Int64 }

// Note takes in a call that has just ended.
func (p *Pace) Note(began time.Time) {
	mean := p.mean.Load()
	took := int64(min(time.Since(began), watchInterval))
	p.mean.Store(mean + (took-mean)/16)
}

// Relay is the job of reading one connection. The reader runs quick calls itself, because waking
// a worker would take longer. If one turns out to be slow, a worker takes over the reading.
type Relay struct {
	workers *Workers
	read    func()

	mu sync.Mutex // guards the rest; taken after watchdog.mu
	// turn counts the beginnings and ends of calls, so it is odd during one.
	turn     uint64
	lastSeen uint64 // turn, at the watchdog's last check
	watched  bool   // it is on the watchdog's list
}

// NewRelay returns the relay of a reading loop, which a worker may be asked to resume.
func (w *Workers) NewRelay(read func()) *Relay { return &Relay{workers: w, read: read} }

// Run starts a call, and reports whether the caller is still the reader.
func (r *Relay) Run(pace *Pace, call func()) (reading bool) {
	if time.Duration(pace.mean.Load()) > quick {
		r.workers.Run(call)
		return true
	}
	r.mu.Lock()
	r.turn++
	turn := r.turn
	watched := r.watched
	r.watched = true
	r.mu.Unlock()
	if !watched {
		r.workers.watchdog.add(r)
	}
	call()
	r.mu.Lock()
	defer r.mu.Unlock()
	reading = r.turn == turn
	if reading {
		r.turn++
	}
	return reading
}

// check replaces a reader that is in the same call as last time. It reports whether to stop watching.
func (r *Relay) check() (idle bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	idle = r.turn == r.lastSeen
	if idle && r.turn%2 == 1 {
		r.turn++
		r.workers.Run(r.read)
	}
	r.lastSeen = r.turn
	r.watched = !idle
	return idle
}

// watchdog has one timer for all the busy relays, as a timer for each call would wake a thread.
type watchdog struct {
	mu     sync.Mutex // guards relays
	relays []*Relay
}

func (d *watchdog) add(r *Relay) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.relays = append(d.relays, r)
	if len(d.relays) == 1 {
		time.AfterFunc(watchInterval, d.patrol)
	}
}

func (d *watchdog) patrol() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.relays = slices.DeleteFunc(d.relays, (*Relay).check)
	if len(d.relays) > 0 {
		time.AfterFunc(watchInterval, d.patrol)
	}
}

package disk

import (
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Purpose says what space is for. As a disk fills, the purposes are refused in
// this order. Deleting is never refused, and the last of the margin is its own.
type Purpose uint8

// The purposes of space.
const (
	ForData       Purpose = iota // leaves the whole margin
	ForMetadata                  // may use a quarter of it
	ForCompaction                // may use three quarters
)

const (
	ballastName = "ballast"
	// A measure of free space is trusted this long, less what was reserved since.
	measureLife = 50 * time.Millisecond
)

type space struct {
	files vfs.FS // unwrapped, so that the ballast cannot wait for itself
	total int64

	// mu guards the rest, and the ballast's file.
	mu         sync.Mutex
	free       int64
	measured   time.Time
	hasBallast bool
}

// Usage is the size of a disk and how much of it file data may still take.
type Usage struct{ Total, Free uint64 }

// Scale returns the given fraction of the disk's size, kept between two bounds.
func (d *Disk) Scale(divisor, least, most int64) int64 {
	return min(max(d.space.total/divisor, least), most)
}

// margin is the free space that file data may not take.
func (d *Disk) margin() int64 { return d.Scale(10, 24<<20, 1<<30) }

// Usage reports the disk's space.
func (d *Disk) Usage() Usage {
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	d.measure()
	return Usage{Total: uint64(d.space.total), Free: uint64(max(d.space.free-d.margin(), 0))}
}

// Tight reports whether the disk is so full that any dead space is worth reclaiming.
func (d *Disk) Tight() bool { return int64(d.Usage().Free) < d.margin() }

// Cramped reports whether there is no room left even for metadata.
func (d *Disk) Cramped() bool { return !d.Reserve(0, ForMetadata) }

// Claim is Reserve.
//
// Deprecated: Use Reserve. A claim is an open, a lease or a lock.
func (d *Disk) Claim(size int, purpose Purpose) bool { return d.Reserve(size, purpose) }

// Reserve reports whether size more bytes may be written, and counts them if so.
func (d *Disk) Reserve(size int, purpose Purpose) bool {
	keep := d.margin() / 4 * [...]int64{ForData: 4, ForMetadata: 3, ForCompaction: 1}[purpose]
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	d.measure()
	if d.space.free-int64(size) < keep {
		return false
	}
	d.space.free -= int64(size)
	return true
}

// measure refreshes the free space and looks after the ballast: a file that
// holds room for deleting, in case another program eats the margin.
func (d *Disk) measure() {
	s := &d.space
	if time.Since(s.measured) < measureLife {
		return
	}
	usage, err := s.files.GetDiskUsage(d.dir)
	if err != nil {
		return // The write itself will report a disk this broken.
	}
	first := s.measured.IsZero()
	s.free = int64(usage.AvailBytes)
	s.measured = time.Now()
	size := min(d.margin()/2, 128<<20)
	switch {
	case s.free < d.margin()/4 && (s.hasBallast || first):
		d.removeBallast()
	case s.free > d.margin()+2*size && !s.hasBallast:
		if err := d.makeBallast(size); err != nil {
			d.log.Warn("cannot set space aside for a full disk", "error", err)
		}
		s.hasBallast = true
	}
}

func (d *Disk) makeBallast(size int64) error {
	f, err := d.space.files.OpenReadWrite(d.Path(ballastName), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	return errors.Join(f.Preallocate(0, size), f.Close())
}

func (d *Disk) dropBallast() {
	d.space.mu.Lock()
	defer d.space.mu.Unlock()
	d.removeBallast()
}

func (d *Disk) removeBallast() {
	d.space.hasBallast = false
	d.space.measured = time.Now().Add(-measureLife) // The next use measures again.
	if d.space.files.Remove(d.Path(ballastName)) == nil {
		d.log.Warn("the disk is full; released the space set aside for deleting", "dir", d.dir)
	}
}

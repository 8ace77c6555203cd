package namespace

import (
	"iter"

	"github.com/nasd-project/nasd/coordination/id"
)

const tallyPageSize = 256

// tally is a number for each inode. Inode numbers are dense, so it keeps them
// in pages, and a page that is back to all zeros takes no memory.
type tally map[id.Inode]*tallyPage

type tallyPage struct {
	counts  [tallyPageSize]int32
	nonzero int
}

func (t tally) add(ino id.Inode, delta int32) {
	first := ino - ino%tallyPageSize
	page := t[first]
	if page == nil {
		page = new(tallyPage)
		t[first] = page
	}
	count := &page.counts[ino-first]
	if *count == 0 {
		page.nonzero++
	}
	*count += delta
	if *count == 0 {
		page.nonzero--
	}
	if page.nonzero == 0 {
		delete(t, first)
	}
}

// all yields the inodes whose number is not zero.
func (t tally) all() iter.Seq2[id.Inode, int32] {
	return func(yield func(id.Inode, int32) bool) {
		for first, page := range t {
			for i, count := range page.counts {
				if count != 0 && !yield(first+id.Inode(i), count) {
					return
				}
			}
		}
	}
}

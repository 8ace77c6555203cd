package admin

import (
	"errors"
	"fmt"
	"sync"

	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// changeWidth is how many files are changed at once, so that they share a sync.
	changeWidth = 32
	maxReasons  = 1000
)

// Outcome is what came of a change to many files.
type Outcome struct {
	Done    uint64 `json:"done"`
	Skipped uint64 `json:"skipped"`
	// Reasons say why files were skipped, for the first thousand.
	Reasons []string `json:"reasons"`
}

// tally gathers an Outcome from several goroutines.
type tally struct {
	mu sync.Mutex // guards Outcome
	Outcome
}

// note counts a success or a refusal, and returns any other error.
func (t *tally) note(path string, err error) error {
	if _, refused := errors.AsType[vfs.Errno](err); err != nil && !refused {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		t.Done++
		return nil
	}
	t.Skipped++
	if len(t.Reasons) < maxReasons {
		t.Reasons = append(t.Reasons, fmt.Sprintf("%q: %v", path, err))
	}
	return nil
}

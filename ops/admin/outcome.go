package admin

import (
	"errors"
	"fmt"
	"sync"

	"github.com/nasd-project/nasd/exports/vfs"
)

// changeWidth is how many changes to names share a sync.
const changeWidth = 32

// Outcome is what came of a change to many files.
type Outcome struct {
	Done    uint64 `json:"done"`
	Skipped uint64 `json:"skipped"`
	// Reasons are those of the first that were skipped.
	Reasons []string `json:"reasons"`
}

// tally gathers an Outcome from several goroutines.
type tally struct {
	mu sync.Mutex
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
	} else if t.Skipped++; len(t.Reasons) < maxListedProblems {
		t.Reasons = append(t.Reasons, fmt.Sprintf("%q: %v", path, err))
	}
	return nil
}

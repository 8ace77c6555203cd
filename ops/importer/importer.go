// Package importer copies a tree from a directory, an NFS server or an SMB server into a share.
//
// A file gets its name only once it is whole, read back and has its attributes. Until then it is a
// draft, which the next run goes on with. So the share itself is the record of what is done, and
// running an import again finishes it, or brings it up to date.
//
// Locking: run.mu guards the result and the table of links.
package importer

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
)

const (
	// maxListed bounds the failures that a Result keeps.
	maxListed = 10_000
	// maxListings is how many directories are read at once.
	maxListings = 8
)

// Options say how to import.
type Options struct {
	// Jobs is how many files are copied at once.
	Jobs int
	// Compare reads the files that have the source's size and time too, in place of trusting those.
	Compare bool
	// Replace is asked once, about the first file that exists and differs.
	Replace func(path string) bool
	// Progress is told of the bytes that are done.
	Progress func(bytes uint64)
}

// Result is the output of `nasd import --json`.
type Result struct {
	Copied      uint64 `json:"copied_files"`
	Bytes       uint64 `json:"copied_bytes"`
	Unchanged   uint64 `json:"unchanged_files"`
	Directories uint64 `json:"directories"`
	Failed      uint64 `json:"failed_files"`
	// Failures are the first of those.
	Failures []Failure `json:"failures"`
	// Unmapped are the SIDs of an SMB source that stand for nobody here.
	Unmapped []string `json:"unmapped_sids"`
	// LostACLs counts the files and directories that were imported without their ACL, and so admit fewer users.
	LostACLs uint64 `json:"lost_acls"`
	// ACLFailures are the first of those.
	ACLFailures []Failure `json:"acl_failures"`
	// ACLsUnknown means that the source does not show whether some files, or any, have POSIX ACLs.
	ACLsUnknown bool `json:"acls_unknown"`
}

// Failure is a file, or the ACL of one, that was left out.
type Failure struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

type run struct {
	Options
	source Source
	tree   *guest.Tree
	who    vfs.Caller
	abort  context.CancelCauseFunc

	files, listings chan struct{} // a slot for each that is under way
	work            sync.WaitGroup
	// asked sets replaces, to the operator's answer.
	asked    sync.Once
	replaces bool

	mu     sync.Mutex // guards result and links
	result Result
	links  map[identity]*original
}

// Run makes a directory of a share, and those above it, hold what the source does. It acts as root.
// It goes on past a file that fails, and returns an error only if it had to stop.
func Run(ctx context.Context, source Source, tree *guest.Tree, dir string, o Options) (Result, error) {
	who, err := tree.Caller(vfs.Cred{})
	if err != nil {
		return Result{}, err
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	defer context.AfterFunc(ctx, tree.Abandon)()
	r := &run{
		Options:  o,
		source:   source,
		tree:     tree,
		who:      *who,
		abort:    abort,
		links:    map[identity]*original{},
		files:    make(chan struct{}, o.Jobs),
		listings: make(chan struct{}, maxListings),
		result:   Result{Failures: []Failure{}, ACLFailures: []Failure{}},
	}
	top, err := source.top(ctx)
	if err != nil {
		return r.result, err
	}
	if top.Type != vfs.Directory {
		return r.result, errors.New("the source is not a directory")
	}
	target := &directory{source: top, inode: tree.Share.Root}
	names := strings.FieldsFunc(dir, func(r rune) bool { return r == '/' })
	for i, name := range names {
		permissions := ordinary
		if i == len(names)-1 {
			permissions = closed
		}
		target.inode, target.fresh, err = r.makeDirectory(ctx, target.inode, name, permissions)
		if err != nil {
			return r.result, err
		}
	}
	r.fill(ctx, target)
	r.work.Wait()
	byPath := func(a, b Failure) int { return strings.Compare(a.Path, b.Path) }
	slices.SortFunc(r.result.Failures, byPath)
	slices.SortFunc(r.result.ACLFailures, byPath)
	r.result.Unmapped = source.unmapped()
	return r.result, context.Cause(ctx)
}

func (r *run) count(change func(*Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.result)
}

// note records a file's failure, or stops the run for one that every other file would meet too.
func (r *run) note(ctx context.Context, e *entry, err error) {
	switch {
	case err == nil || ctx.Err() != nil:
	case errors.Is(err, errLost), errors.Is(err, vfs.ErrNoSpace), errors.Is(err, vfs.ErrQuota), errors.Is(err, vfs.ErrReadOnly):
		r.abort(err)
	default:
		r.count(func(result *Result) {
			result.Failed++
			if len(result.Failures) < maxListed {
				result.Failures = append(result.Failures, Failure{e.path, withoutPath(err).Error()})
			}
		})
	}
}

// withoutPath is for an error that is shown beside its file's path.
func withoutPath(err error) error {
	if failure, is := errors.AsType[*fs.PathError](err); is {
		return failure.Err
	}
	return err
}

func (r *run) mayReplace(e *entry) error {
	r.asked.Do(func() { r.replaces = r.Replace(e.path) })
	if !r.replaces {
		return errors.New("the share has a different file of this name; --yes replaces it")
	}
	return nil
}

// Measure returns the bytes of a source's files, as far as it can list them.
func Measure(ctx context.Context, source Source) (bytes uint64) {
	var add func(dir *entry)
	add = func(dir *entry) {
		for e, err := range source.list(ctx, dir) {
			switch {
			case err != nil || e.err != nil || ctx.Err() != nil:
			case e.Type == vfs.Regular:
				bytes += e.Size
			case e.Type == vfs.Directory && !e.loops():
				add(e)
			}
		}
	}
	if top, err := source.top(ctx); err == nil {
		add(top)
	}
	return bytes
}

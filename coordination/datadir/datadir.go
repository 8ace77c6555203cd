// Package datadir guards a node's data directory: it keeps a second process
// out, refuses a newer format, and stores who the node is and what it last knew
// of its cluster.
//
// Locking: Dir.mu lets the format rise while the identity is being saved. Each other
// file has one writer at a time.
package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	identityName = "node.json"
	stateName    = "cluster.json"
)

// Identity is what makes a directory one node of one cluster.
type Identity struct {
	// Format is the wire.Format that a program must handle to use the directory.
	Format int `json:"format"`
	// Node is zero until the node has founded a cluster or joined one.
	Node id.Node `json:"node"`
	// Ticket is how the cluster knows the node until then.
	Ticket string `json:"ticket"`
	// Founding is set until the first start of a new cluster has finished.
	Founding bool `json:"founding,omitempty"`
	// Settled is set once the node has its databases. From then on, a missing
	// one is damage, and is never made afresh.
	Settled bool `json:"settled,omitempty"`
	// Recovering is set from `nasd recover` until etcd has been rebuilt.
	Recovering bool          `json:"recovering,omitempty"`
	Etcd       etcd.External `json:"etcd,omitzero"`
}

// Dir is a data directory that this process has to itself.
type Dir struct {
	Path string
	// Identity is zero in a new directory.
	Identity Identity
	lock     *os.File

	// mu guards format and the identity's file. Save also holds it to change Identity.
	mu     sync.Mutex
	format wire.Format
}

// Open locks a directory, creating it if it is missing.
func Open(path string) (*Dir, error) {
	d := &Dir{Path: path}
	err := disk.MakeDir(vfs.Default, path)
	if err == nil {
		d.lock, err = os.OpenFile(filepath.Join(path, "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w; choose another with --data", err)
	}
	err = d.takeLock()
	if err == nil {
		err = d.load()
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Dir) takeLock() error {
	err := syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		owner, _ := io.ReadAll(io.LimitReader(d.lock, 20))
		return fmt.Errorf("the data directory %s is in use by nasd process %s; stop it, or choose another with --data", d.Path, strings.TrimSpace(string(owner)))
	}
	if err != nil {
		return fmt.Errorf("lock %s: %w", d.Path, err)
	}
	_, _ = fmt.Fprintf(d.lock, "%-10d\n", os.Getpid()) // It only improves the message above.
	return nil
}

func (d *Dir) load() error {
	path := filepath.Join(d.Path, identityName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(filepath.Join(d.Path, "objects")); err == nil {
			return fmt.Errorf("%s has objects but no %s; restore that file, or choose an empty directory with --data", d.Path, identityName)
		}
		return nil
	}
	if err != nil {
		return err
	}
	// A later format may give the other fields other types, so look at it first.
	err = json.Unmarshal(text, &d.Identity)
	switch found := d.Identity.Format; {
	case found > int(wire.NewestFormat):
		return fmt.Errorf("the data directory %s has format %d, which is newer than this nasd's %d; upgrade nasd", d.Path, found, wire.NewestFormat)
	case err != nil || found < 1 || d.Identity.Ticket == "":
		return fmt.Errorf("%s is damaged; restore it from a backup", path)
	}
	d.format = wire.Format(d.Identity.Format)
	return nil
}

// Save replaces the identity durably.
func (d *Dir) Save(identity Identity) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	format := max(d.format, wire.Format1)
	if identity.Node == 0 {
		format = wire.Format1 // It starts afresh, and may yet join a cluster of any format.
	}
	if err := d.writeIdentity(identity, format); err != nil {
		return err
	}
	identity.Format = int(format)
	d.Identity = identity
	return nil
}

func (d *Dir) writeIdentity(identity Identity, format wire.Format) error {
	identity.Format = int(format)
	text, err := json.MarshalIndent(identity, "", "  ")
	if err != nil {
		return err
	}
	if err := d.WriteFile(identityName, append(text, '\n')); err != nil {
		return err
	}
	d.format = format
	return nil
}

// Format returns the one that the directory is durably marked with.
func (d *Dir) Format() wire.Format {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.format
}

// raiseFormat shuts out the programs that do not handle a format.
func (d *Dir) raiseFormat(format wire.Format) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if format <= d.format || d.Identity.Ticket == "" {
		return nil
	}
	return d.writeIdentity(d.Identity, format)
}

// LoadState returns the node's copy of the cluster's state. One that was restored from
// before an upgrade gets the directory's format, so that a recovery cannot undo the upgrade.
func (d *Dir) LoadState() (coordination.Snapshot, error) {
	path := filepath.Join(d.Path, stateName)
	text, err := os.ReadFile(path)
	var s coordination.Snapshot
	if err == nil {
		s, err = coordination.DecodeSnapshot(text)
	}
	if err != nil {
		return s, fmt.Errorf("cannot read %s (%w); copy it from another node, or see `nasd restore --help`", path, err)
	}
	return s.AtLeast(d.Format()), nil
}

// Inspect reads a directory's identity without its lock, so even while its node runs. The Dir must only be read, and not closed.
func Inspect(path string) (*Dir, error) {
	d := &Dir{Path: path}
	return d, d.load()
}

// Peek reads who a directory's node is and what it knows, even while that runs.
func Peek(path string) (id.Node, coordination.Snapshot, error) {
	d, err := Inspect(path)
	if err != nil {
		return 0, coordination.Snapshot{}, err
	}
	state, err := d.LoadState()
	return d.Identity.Node, state, err
}

// SaveState replaces the node's copy of the cluster's state durably, and first gives the directory its format.
func (d *Dir) SaveState(s coordination.Snapshot) error {
	if err := d.raiseFormat(s.Format()); err != nil {
		return err
	}
	return d.WriteFile(stateName, s.Encode())
}

// WriteFile replaces a private file atomically and durably.
func (d *Dir) WriteFile(name string, content []byte) error {
	path := filepath.Join(d.Path, name)
	f, err := os.OpenFile(path+".new", os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	if dir, err := os.Stat(d.Path); err == nil && os.Geteuid() == 0 { // Root may be mending the directory of a service.
		owner := dir.Sys().(*syscall.Stat_t)
		_ = f.Chown(int(owner.Uid), int(owner.Gid)) // Not every file system has owners.
	}
	return replace(path, f, content)
}

// WritePrivate is WriteFile for a directory that others may write to.
func WritePrivate(path string, content []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".nasd-")
	if err != nil {
		return err
	}
	return replace(path, f, content)
}

func replace(path string, draft *os.File, content []byte) error {
	_, err := draft.Write(content)
	err = errors.Join(err, draft.Sync(), draft.Close())
	if err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	return disk.SyncDir(vfs.Default, filepath.Dir(path))
}

// Close lets another process use the directory.
func (d *Dir) Close() error {
	// A child that is between its fork and its exec shares the file, and would keep the lock. Closing is enough otherwise.
	_ = syscall.Flock(int(d.lock.Fd()), syscall.LOCK_UN)
	return d.lock.Close()
}

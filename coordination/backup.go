package coordination

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	backupFormat = 1
	// MaxBackup is the size limit of a backup, in bytes.
	MaxBackup = 64 << 20
)

// Backup is a cluster's configuration and keys, as `nasd backup` writes them. It holds none of the files.
type Backup struct {
	Format int       `json:"nasd_backup"`
	Made   time.Time `json:"made"`
	State  Snapshot  `json:"state"`
	// Sum is the SHA-256 of the state's compact form.
	Sum string `json:"sha256"`
}

func sumOf(s Snapshot) string { return fmt.Sprintf("%x", sha256.Sum256(s.Encode())) }

// Backup returns the state as a backup.
func (s *State) Backup(now time.Time) Backup {
	return Backup{backupFormat, now.UTC().Truncate(time.Second), s.snapshot, sumOf(s.snapshot)}
}

// ParseBackup reads a backup's file.
func ParseBackup(text []byte) (b Backup, err error) {
	err = json.Unmarshal(text, &b)
	if b.Format <= backupFormat && (err != nil || b.Format < 1) {
		return b, errors.New("it is cut short, or is not a file that `nasd backup` wrote")
	}
	_, err = b.Open()
	return b, err
}

// Open checks a backup, and returns its state.
func (b Backup) Open() (*State, error) {
	switch {
	case b.Format > backupFormat:
		return nil, fmt.Errorf("the backup's format %d was %w", b.Format, wire.ErrNewer)
	case b.Sum != sumOf(b.State):
		return nil, errors.New("the backup is damaged, or has been edited")
	}
	return b.State.parse()
}

// ClusterID returns that of the cluster whose state this is.
func (s *State) ClusterID() string { return s.charter.ID }

// TuningChanges returns the settings that are not at their defaults.
func (s *State) TuningChanges() tuning.Changes {
	changes, _ := decode[tuning.Changes](tuningKey, s.snapshot.Keys[tuningKey]) // It has been parsed once.
	return changes
}

package disk_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/wire"
)

func TestANewerDatabaseIsRefused(t *testing.T) {
	d := disktest.New(1 << 30).Disk(t)
	db, err := d.OpenDB(disk.DBOptions{Name: "db", Format: 2, CacheSize: 8 << 20})
	if err != nil || db.Close() != nil {
		t.Fatal(err)
	}
	if _, err := d.OpenDB(disk.DBOptions{Name: "db", Format: 1, CacheSize: 8 << 20}); !errors.Is(err, wire.ErrNewer) {
		t.Fatalf("got %v", err)
	}
}

func TestADatabaseStaysFailedAfterOneFailedSync(t *testing.T) {
	fs := disktest.New(1 << 30)
	db, err := fs.Disk(t).OpenDB(disk.DBOptions{Name: "db", Format: 1, CacheSize: 8 << 20})
	if err != nil {
		t.Fatal(err)
	}
	fs.OnSync(".log", func(string) error { return syscall.EIO })
	for attempt := range 3 {
		w := disk.Writer{Batch: db.NewBatch()}
		if w.PutBytes([]byte("k"), []byte("v")); db.Commit(w.Batch, pebble.Sync) == nil {
			t.Fatalf("commit %d succeeded", attempt)
		}
		fs.Heal()
	}
}

func TestPurposesAreRefusedInOrderAsTheDiskFills(t *testing.T) {
	const size, reserve = 400 << 20, 40 << 20
	for purpose, room := range map[disk.Purpose]int{
		disk.ForData: size - reserve, disk.ForMetadata: size - reserve*3/4, disk.ForCompaction: size - reserve/4,
	} {
		if d := disktest.New(size).Disk(t); d.Claim(room+1, purpose) || !d.Claim(room, purpose) {
			t.Errorf("purpose %d does not have exactly %d bytes", purpose, room)
		}
	}
}

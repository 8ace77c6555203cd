package disk_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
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
		w.PutBytes([]byte("k"), []byte("v"))
		if db.Commit(w.Batch, pebble.Sync) == nil {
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
		if d := disktest.New(size).Disk(t); d.Reserve(room+1, purpose) || !d.Claim(room, purpose) {
			t.Errorf("purpose %d does not have exactly %d bytes", purpose, room)
		}
	}
}

func TestAReplacementIsDurableAndTouchesOnlyItsSpans(t *testing.T) {
	fs := disktest.New(1 << 30)
	open := func(fs *disktest.FS) *disk.DB {
		db, err := fs.Disk(t).OpenDB(disk.DBOptions{Name: "db", CacheSize: 8 << 20})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = db.Close() })
		return db
	}
	db := open(fs)
	w := disk.Writer{Batch: db.NewBatch()}
	for _, key := range []string{"a", "b", "b\x40old", "bz", "c", "d1"} {
		w.PutBytes([]byte(key), nil)
	}
	err := db.Commit(w.Batch, pebble.NoSync)
	r := db.Replace()
	defer r.Discard()
	r.Span([]byte("b"), []byte("c"))
	want := []string{"a"}
	for i := range byte(70) { // which is more than one table
		want = append(want, string([]byte{'b', i}))
		r.Set([]byte{'b', i}, make([]byte, 1<<20))
	}
	r.Span([]byte("d"), []byte("e"))
	var got []string
	err = errors.Join(err, r.Apply(), disk.Scan(open(fs.PowerCut(0, 0)), []byte("a"), []byte("z"), func(key, _ []byte) bool {
		got = append(got, string(key))
		return true
	}))
	if err != nil || !slices.Equal(got, append(want, "c")) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestSmallSyncsSeldomLengthenTheLogAndSurviveAPowerCut(t *testing.T) {
	const commits = 300
	fs, options := disktest.New(1<<30), disk.DBOptions{Name: "db", CacheSize: 8 << 20}
	db, err := fs.Disk(t).OpenDB(options)
	lengths := map[int64]bool{}
	for i := 0; i < commits && err == nil; i++ {
		err = db.Set(fmt.Append([]byte("k"), i), bytes.Repeat([]byte{1}, 3000), pebble.Sync)
		lengths[fs.Used(".log")] = true
	}
	if err != nil || len(lengths) > commits/10 {
		t.Fatalf("the logs had %d lengths: %v", len(lengths), err)
	}
	defer db.Close()
	survivor, err := fs.PowerCut(50, 1).Disk(t).OpenDB(options)
	if err != nil {
		t.Fatal(err)
	}
	defer survivor.Close()
	found := 0
	if err := disk.Scan(survivor, []byte("k"), []byte("l"), func(_, _ []byte) bool { found++; return true }); err != nil || found != commits {
		t.Errorf("%d commits survived: %v", found, err)
	}
}

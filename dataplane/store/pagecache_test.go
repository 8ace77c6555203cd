package store

import (
	"bytes"
	"os"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
)

func TestAResidentReadIsWholeAndVerified(t *testing.T) {
	d, err := disk.Open(vfs.Default, t.TempDir(), disktest.Log(t))
	if err != nil {
		t.Fatal(err)
	}
	h, name, p := startOn(t, d), named(1, 200_000), make([]byte, 5000)
	h.check(h.put(name))
	segment, err := os.OpenFile(h.segments.path(1), os.O_RDWR, 0)
	h.check(err)
	defer segment.Close()
	if _, err := unix.Preadv2(int(segment.Fd()), [][]byte{p}, 0, unix.RWF_NOWAIT); err != nil {
		t.Skip("this file system cannot read without waiting:", err)
	}
	if !h.ReadResident(name, 30_000, p) || !bytes.Equal(p, content(name)[30_000:35_000]) {
		t.Error("what was just written is not read from memory")
	}
	if h.ReadResident(name, 199_000, p) || h.ReadResident(named(2, 200_000), 0, p) {
		t.Error("it read what the store does not have")
	}
	_, err = segment.WriteAt([]byte("damage"), 20_000)
	h.check(err)
	if h.ReadResident(name, 30_000, p) {
		t.Error("it read a damaged piece")
	}
}

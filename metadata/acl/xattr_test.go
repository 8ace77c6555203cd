package acl

import (
	"slices"
	"testing"
)

// namedUser is what Linux shows after `setfacl --set u::rw,u:1002:r,g::-,m::r,o::-`.
const namedUser = "\x02\x00\x00\x00" + "\x01\x00\x06\x00\xff\xff\xff\xff" + "\x02\x00\x04\x00\xea\x03\x00\x00" +
	"\x04\x00\x00\x00\xff\xff\xff\xff" + "\x10\x00\x04\x00\xff\xff\xff\xff" + "\x20\x00\x00\x00\xff\xff\xff\xff"

func TestAnXattrIsAsLinuxWritesIt(t *testing.T) {
	want := Posix{{TagOwner, 0, 6}, {TagUser, 1002, 4}, {TagOwningGroup, 0, 0}, {TagMask, 0, 4}, {TagOther, 0, 0}}
	got, err := ParseXattr([]byte(namedUser))
	if err != nil || !slices.Equal(got, want) || string(want.Xattr()) != namedUser {
		t.Errorf("read %v, %v, and wrote %q", got, err, want.Xattr())
	}
}

func FuzzXattr(f *testing.F) {
	f.Add([]byte(namedUser))
	f.Add([]byte(namedUser[:9]))
	f.Fuzz(func(t *testing.T, value []byte) {
		first, err := ParseXattr(value)
		if err != nil {
			return
		}
		second, err := ParseXattr(first.Xattr())
		if err != nil || !slices.Equal(first, second) {
			t.Errorf("%v became %v, %v", first, second, err)
		}
	})
}

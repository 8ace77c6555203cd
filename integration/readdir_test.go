package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestUntouchedEntriesAreListedOnceWhateverHappensBetweenPages(t *testing.T) {
	n, c := mounted(t)
	file, random := newFile(t, c, "file", nil), rand.New(rand.NewPCG(1, 1))
	rig.Parallel(t, 8, 600, func(i int) error { return c.Link(file, c.Root, fmt.Sprint("link-", i)).Err })
	seen, removed := map[string]int{}, map[string]bool{}
	for page, cookie, eof := 0, uint64(0), false; !eof; page++ {
		r := c.ReadDir(c.Root, cookie, random.Uint64(), 1000)
		if page%2 == 1 {
			r = c.ReadDirPlus(c.Root, cookie, 1000, 4000)
		}
		for _, e := range ok(t, r).Entries {
			if e.Cookie <= cookie {
				t.Fatalf("cookie %d came after %d", e.Cookie, cookie)
			}
			cookie, eof = e.Cookie, r.EOF
			seen[e.Name]++
		}
		// The entry that the cookie came from goes too.
		for _, name := range []string{r.Entries[len(r.Entries)-1].Name, fmt.Sprint("link-", random.IntN(600))} {
			removed[name] = c.Remove(c.Root, name).Err == nil || removed[name]
		}
		ok(t, c.Mknod(c.Root, fmt.Sprint("new-", page), nfs3.FIFO, 0))
		if page == 5 {
			c = n.Restart(n.Disk).Mount("/data")
		}
	}
	for i := range 600 {
		if name := fmt.Sprint("link-", i); seen[name] > 1 || seen[name] == 0 && !removed[name] {
			t.Errorf("%s was listed %d times", name, seen[name])
		}
	}
	rig.Equal(t, "the count of dots", seen["."]+seen[".."], 2)
	rig.Equal(t, "eof after the last possible cookie", ok(t, c.ReadDir(c.Root, 1<<64-1, 0, 1000)).EOF, true)
}

func TestAListingKeepsToBothSizeLimits(t *testing.T) {
	_, c := mounted(t)
	rig.Parallel(t, 8, 100, func(i int) error { return c.Create(c.Root, fmt.Sprint(i, strings.Repeat("x", i)), 0o644).Err })
	for limit := uint32(300); limit < 5000; limit += 97 {
		plain, plus, named := ok(t, c.ReadDir(c.Root, 0, 0, limit)), ok(t, c.ReadDirPlus(c.Root, 0, 1<<20, limit)), 0
		for _, e := range ok(t, c.ReadDirPlus(c.Root, 0, limit, 1<<20)).Entries {
			named += 8 + 4 + (len(e.Name)+3)&^3 + 8
		}
		for _, size := range []int{plain.Length, plus.Length, named} {
			if size > int(limit) || size < int(limit)*3/4-260 {
				t.Errorf("a limit of %d gave sizes %d, %d and %d", limit, plain.Length, plus.Length, named)
			}
		}
	}
	refused(t, nfs3.ErrTooSmall, c.ReadDir(c.Root, 0, 0, 16))
	refused(t, nfs3.ErrTooSmall, c.ReadDirPlus(c.Root, 0, 4096, 150))
}

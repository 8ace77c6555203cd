package integration

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestAMountPassesClosedDirectoriesAndGrantsNothing(t *testing.T) {
	n, c := mounted(t)
	n.SetShare("data", admin.ShareChange{Squash: new(share.SquashRoot)})
	odile := c.As(1001, 1001)
	home := ok(t, odile.Mkdir(c.Root, "odile", 0o750)).Handle
	ok(t, odile.Create(ok(t, odile.Mkdir(home, "music", 0o700)).Handle, "song", 0o644))

	music := n.Mount("/data/odile/music")
	ok(t, music.Do(nfs3.ProcFSInfo, nfs3.On(music.Root)))
	ok(t, music.As(1001, 1001).Lookup(music.Root, "song"))
	for _, stranger := range []nfs3.Client{music, music.As(1002, 1002)} {
		refused(t, nfs3.ErrAccess, stranger.Lookup(music.Root, "song"))
		refused(t, nfs3.ErrAccess, stranger.Lookup(music.Root, ".."))
		refused(t, nfs3.ErrAccess, stranger.List(music.Root))
	}
}

func TestAMountFollowsSymlinksButNotOutOfTheShare(t *testing.T) {
	n, c := mounted(t)
	n.AddShare("other", admin.ShareChange{})
	a := ok(t, c.Mkdir(c.Root, "a", 0o700)).Handle
	b := ok(t, c.Mkdir(a, "b", 0o700)).Handle
	ok(t, c.Mkdir(c.Root, "other", 0o755))
	newFile(t, c, "file", nil)
	for name, target := range map[string]string{
		"near": "a//b/", "absolute": "/data/a/./b", "around": "../data/a/b", "chain": "near",
		"up": "..", "beside": "../other", "away": "/other", "rooted": "/a/b", "loop": "loop", "dangling": "gone", "to-file": "file",
	} {
		ok(t, c.Symlink(c.Root, name, target))
	}
	ok(t, c.Symlink(b, "top", "/DATA"))
	for path, want := range map[string]nfs3.Handle{
		"/data/near": b, "/data/absolute/": b, "/data/around": b, "/data/chain/.": b, "/data/near/..": a,
		"/data/near/top/a": a, "/./data/./a": a, "/../data/../data/a": a,
	} {
		rig.Equal(t, "the handle of "+path, string(n.Mount(path).Root), string(want))
	}
	for below, want := range map[string]nfs3.Status{
		"up": nfs3.ErrAccess, "beside": nfs3.ErrAccess, "away": nfs3.ErrAccess, "rooted": nfs3.ErrAccess, "loop": nfs3.ErrAccess,
		"dangling": nfs3.ErrNoEnt, "gone/..": nfs3.ErrNoEnt, "A": nfs3.ErrNoEnt,
		"file": nfs3.ErrNotDir, "to-file": nfs3.ErrNotDir, "file/..": nfs3.ErrNotDir, strings.Repeat("x", 256): nfs3.ErrNameTooLong,
	} {
		if _, err := c.Mount("/data/" + below); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", below, err, want)
		}
	}
}

func TestAMountIsListedByItsRealPathAndEndedByAny(t *testing.T) {
	n, c := mounted(t)
	const dump, umnt = 2, 3
	call := func(procedure uint32, args nfs3.Args) *nfs3.Reader {
		return must(c.Call(nfs3.Header{Program: nfs3.Mount, Version: 3, Procedure: procedure}, args))(t)
	}
	lists := func(want string) {
		t.Helper()
		var paths []string
		for r := call(dump, nil); r.Bool(); {
			r.Str() // the client
			paths = append(paths, r.Str())
		}
		rig.Equal(t, "the mounts", fmt.Sprint(paths), want)
	}
	ok(t, c.Mkdir(c.Root, "a", 0o755))
	ok(t, c.Symlink(c.Root, "link", "a"))
	n.Mount("//DATA/link/")
	n.Mount("/data/a")
	lists("[/data /data/a]")
	call(umnt, nfs3.Args{}.Str("/data/link"))
	lists("[/data]")

	n.Mount("/data/a/")
	ok(t, c.Rmdir(c.Root, "a"))
	call(umnt, nfs3.Args{}.Str("/data/a/"))
	lists("[/data]")
}

package integration

import (
	"errors"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/memfs"
	"github.com/go-git/go-billy/v5/util"
	git "github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/plumbing/cache"
	"github.com/go-git/go-git/v5/plumbing/object"
	"github.com/go-git/go-git/v5/plumbing/transport/client"
	"github.com/go-git/go-git/v5/plumbing/transport/server"
	"github.com/go-git/go-git/v5/storage/filesystem"
	"github.com/go-git/go-git/v5/storage/memory"

	"github.com/nasd-project/nasd/exports/billyfs"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

func tokenOf(t testing.TB, n *rig.Node) string {
	t.Helper()
	token, err := n.Admin.Token(t.Context(), time.Hour)
	rig.Check(t, err)
	return token
}

// connect opens the first share with the Go client.
func connect(t testing.TB, n *rig.Node, uid uint32) *billyfs.FS {
	t.Helper()
	share, err := billyfs.Connect(t.Context(), billyfs.Options{Share: "DATA", Token: tokenOf(t, n), As: &billyfs.Identity{UID: uid, GID: uid}, Log: n.Config.Log})
	rig.Check(t, err)
	t.Cleanup(func() { _ = share.Close(t.Context()) })
	return share
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		rig.Check(t, err)
		return value
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func second[T any](_ T, err error) error { return err }

func TestTheGoClientFollowsTheRulesOfPackageOS(t *testing.T) {
	n, c := mounted(t)
	share, bob := connect(t, n, 1001), connect(t, n, 1002)
	data := rig.Noise(1, 9*mib)
	rig.Check(t, util.WriteFile(share, "a/b/file", data, 0o640))
	holds(t, c, at(t, c, "a/b/file").Handle, data)
	rig.Equal(t, "its owner", at(t, c, "a/b").UID, 1001)
	rig.Check(t, share.Symlink("/a/b", "links/dir"))
	rig.Equal(t, "its size by a link", must(share.Stat("links/dir/../b/file"))(t).Size(), 9*mib)
	rig.Equal(t, "the link's mode", must(share.Lstat("links/dir"))(t).Mode(), fs.ModeSymlink|0o777)
	rig.Check(t, share.MkdirAll("links/dir/c/d", 0o777))
	rig.Equal(t, "a new mode", at(t, c, "a/b/c/d").Mode, 0o755)

	is(t, second(bob.Open("a/b/file")), fs.ErrPermission)
	is(t, bob.Remove("a/b/file"), fs.ErrPermission)
	is(t, second(share.Open("a/missing/file")), fs.ErrNotExist)
	is(t, second(share.Open("../file")), billy.ErrCrossedBoundary)
	is(t, second(share.Open("a")), syscall.EISDIR)
	is(t, second(share.OpenFile("links/dir", os.O_CREATE|os.O_EXCL, 0o600)), fs.ErrExist)
	is(t, share.MkdirAll("a/b/file", 0o777), syscall.ENOTDIR)
	is(t, share.Remove("a"), syscall.ENOTEMPTY)
	is(t, share.Rename("a", "a/b/loop"), syscall.EINVAL)

	f := must(share.Open("a/b/file"))(t)
	is(t, second(f.Write(data[:1])), syscall.EBADF)
	rig.Check(t, share.Remove("a/b/file"))
	rig.Equal(t, "the offset", must(f.Seek(-3, io.SeekEnd))(t), 9*mib-3)
	rig.Equal(t, "the end of a removed file", string(must(io.ReadAll(f))(t)), string(data[9*mib-3:]))
	rig.Check(t, f.Close())
	is(t, f.Close(), fs.ErrClosed)
	await(t, "its space returns", func() bool { return n.Status().Nodes[0].Objects == 0 })

	n.SetShare("data", admin.ShareChange{Quota: new(uint64(mib))})
	is(t, util.WriteFile(share, "big", data, 0o600), syscall.EDQUOT)
	n.SetShare("data", admin.ShareChange{ReadOnly: new(true)})
	is(t, second(share.Create("big")), syscall.EROFS)
	n.SetShare("data", admin.ShareChange{Allow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}})
	is(t, second(share.Stat("big")), fs.ErrPermission)
	rig.Check(t, share.Close(t.Context()))
	is(t, second(share.Stat("big")), fs.ErrClosed)
}

func TestAGuestIsCoherentWithTheHeadsAndOutlivesOne(t *testing.T) {
	cluster, d, _, c := twoHeads(t)
	dirOn(t, cluster, c, "far", 2)
	one, other := connect(t, cluster.Node(1), 0), connect(t, cluster.Node(2), 0)
	const appending = os.O_RDWR | os.O_CREATE | os.O_APPEND
	f, g := must(one.OpenFile("far/log", appending, 0o666))(t), must(other.OpenFile("far/log", appending, 0o666))(t)
	for _, w := range []io.Writer{f, g, f} {
		must(w.Write([]byte("line\n")))(t)
	}
	holds(t, c, at(t, c, "far/log").Handle, []byte("line\nline\nline\n"))

	rig.Check(t, f.Lock())
	windows := d.open(smb3.Create{Name: `far\log`, Access: smb3.Read})
	const exclusiveAtOnce = 0x12
	d.fails(smb3.LockNotGranted, windows.Lock(0, 1, exclusiveAtOnce))
	d.do(windows.Close())
	locked := make(chan error, 1)
	go func() { locked <- g.Lock() }()
	cluster.Kill(cluster.Leader())
	must(f.Write([]byte("last\n")))(t)
	rig.Equal(t, "the waiters that got the lock", len(locked), 0)
	rig.Check(t, one.Close(t.Context()))
	rig.Check(t, <-locked)
	rig.Equal(t, "the file", string(must(util.ReadFile(other, "far/log"))(t)), "line\nline\nline\nlast\n")
	rig.Equal(t, "the nodes", len(cluster.Any().Status().Nodes), 3)
}

func TestGoGitClonesIntoAShare(t *testing.T) {
	n, c := mounted(t)
	work, origin, data := memfs.New(), memory.NewStorage(), rig.Noise(1, 100_000)
	tree := must(must(git.Init(origin, work))(t).Worktree())(t)
	rig.Check(t, errors.Join(util.WriteFile(work, "src/data", data, 0o644), util.WriteFile(work, "run", nil, 0o755), work.Symlink("src/data", "link")))
	rig.Check(t, tree.AddGlob("*"))
	must(tree.Commit("first", &git.CommitOptions{Author: &object.Signature{Name: "test"}}))(t)
	client.InstallProtocol("memory", server.NewClient(server.MapLoader{"memory://origin/repo": origin}))

	dir := must(connect(t, n, 1001).Chroot("clone"))(t)
	storage := filesystem.NewStorage(must(dir.Chroot(".git"))(t), cache.NewObjectLRUDefault())
	clone := must(git.Clone(storage, dir, &git.CloneOptions{URL: "memory://origin/repo"}))(t)
	rig.Equal(t, "the status", must(must(clone.Worktree())(t).Status())(t).String(), "")
	holds(t, c, at(t, c, "clone/src/data").Handle, data)
	rig.Equal(t, "a mode", at(t, c, "clone/run").Mode, 0o755)
	rig.Equal(t, "a type", at(t, c, "clone/link").Type, nfs3.Symlink)
}

func TestTheGoClientsExamplesRun(t *testing.T) {
	n, c := mounted(t)
	bin := t.TempDir()
	rig.Run(t, exec.Command("go", "build", "-o", bin, "../exports/billyfs/examples/..."))
	example := func(name string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name))
		cmd.Env = []string{"NASD_JOIN=" + tokenOf(t, n)}
		return cmd
	}
	says(t, rig.Run(t, example("hello")), "hello.txt 6")
	stock := rig.Mount(t, "tcp", rig.Up(t, example("serve-nfs")).Address(), "/")
	holds(t, stock, at(t, stock, "notes/hello.txt").Handle, []byte("hello\n"))
	data := rig.Noise(1, 100_000)
	newFile(t, stock, "through go-nfs", data)
	holds(t, c, at(t, c, "through go-nfs").Handle, data)
}

// nasdOn returns commands for a node. Their arguments are apart by spaces, and then as given.
func nasdOn(t *testing.T, n *rig.Node) func(string, ...string) *exec.Cmd {
	return func(line string, more ...string) *exec.Cmd {
		return rig.Command(t, slices.Concat(strings.Fields(line), more, []string{"--data", n.Config.DataDir})...)
	}
}

func TestFilesCanBeUsedWithoutMounting(t *testing.T) {
	n, c := mounted(t)
	nasd, local, data := nasdOn(t, n), t.TempDir(), rig.Noise(1, 5*mib)
	rig.Check(t, os.MkdirAll(local+"/in/sub", 0o750))
	rig.Check(t, errors.Join(os.WriteFile(local+"/in/sub/\x1b[2Jf", data, 0o640), os.Symlink("sub", local+"/in/link")))
	rig.Run(t, nasd("share set Data --trash 7d --quota-files 1.5k --quota", "10 GB"))
	rig.Run(t, nasd("fs mkdir data/a/b"))
	rig.Run(t, nasd("fs put", local+"/in", "DATA/a"))
	holds(t, c, at(t, c, "a/in/sub/\x1b[2Jf").Handle, data)
	says(t, rig.Run(t, nasd("fs ls data/a/in/sub")), "-rw-r-----", `"\x1b[2Jf"`)
	says(t, rig.Run(t, nasd("fs ls data/a/in --json")), `"target": "sub"`)
	says(t, rig.Run(t, nasd("fs du data/a")), "5.0 MiB in 2 files and 4 directories")
	failsWith(t, nasd("fs put", local+"/in", "data/a"), "exists", "--yes")
	failsWith(t, nasd("fs ls data/a/in --as 4321:4321"), "permission denied")
	failsWith(t, nasd("fs get data/missing -"), "no such file")
	failsWith(t, nasd("fs ls nope"), "no share")
	failsWith(t, rig.Command(t, "fs", "ls", "data", "--data", local), "holds no node")
	piped := rig.Command(t, "fs", "put", "-", "data/note", "--join", tokenOf(t, n))
	piped.Stdin = strings.NewReader("piped")
	rig.Run(t, piped)
	rig.Equal(t, "the note", rig.Run(t, nasd("fs get data/note -")), "piped")

	failsWith(t, nasd("fs rm -r data/a"), "--yes")
	rig.Run(t, nasd("fs rm -r data/a --yes"))
	says(t, rig.Run(t, nasd("share usage")), "9.3 GiB", "1500", "5.0 MiB in 6 files")
	says(t, rig.Run(t, nasd("trash list data/a/in --since 1h")), `"data/a/in/sub/\x1b[2Jf"`)
	says(t, rig.Run(t, nasd("trash restore data/a/in")), "restored 5 files")
	failsWith(t, nasd("trash restore data/a/in"), "nothing that matches")
	failsWith(t, nasd("trash empty data"), "--yes")
	says(t, rig.Run(t, nasd("trash empty data --yes")), "deleted 1 file")
	says(t, rig.Run(t, nasd("view add v data/a/in")), "added 2 files")
	says(t, rig.Run(t, nasd("view list --json")), `"name": "v"`, `"data"`)
	rig.Run(t, nasd("fs get v/sub", local+"/out"))
	rig.Equal(t, "the copy", string(must(os.ReadFile(local+"/out/\x1b[2Jf"))(t)) == string(data), true)
	failsWith(t, nasd("view remove data --yes"), "no view")
	rig.Run(t, nasd("view remove V --yes"))
	failsWith(t, nasd("share set data --quota 1,5G"), "not a size")
	failsWith(t, nasd("share set data --trash 7"), "like 90s")
	says(t, rig.Run(t, nasd("share set data --quota off --quota-files 0 --trash off")), "(read-write, no squash)")
}

package integration

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

var freeze = flag.String("freeze", "", "add a fixture of this name, with today's formats")

// A fixture is the data directories of three nodes that were killed, and what their clients saw.
// Fixtures are only ever added: each holds every later release to its formats.
type fixture struct {
	*testing.T
	dir   string
	nodes []*rig.Process
}

// fixtureHost is fixed, because the addresses are part of the data.
func fixtureHost(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, 254, 0, byte(n)}) }

func newFixture(t *testing.T) *fixture {
	await(t, "no other run has the addresses", func() bool {
		lock, err := net.Listen("tcp", netip.AddrPortFrom(fixtureHost(1), rig.ClusterPort-2).String())
		if err == nil {
			t.Cleanup(func() { _ = lock.Close() })
		}
		return err == nil
	})
	return &fixture{T: t, dir: t.TempDir()}
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fixture) start(more ...string) {
	n := len(f.nodes) + 1
	f.nodes = append(f.nodes, rig.Up(f, rig.Command(f, append(strings.Fields(fmt.Sprintf(
		"up --listen %v --nfs-port %d --smb-port %d --cluster-port %d --portmap-port 0 --web-port 0",
		fixtureHost(n), rig.NFSPort, rig.SMBPort, rig.ClusterPort)), append(more, "--data", f.path(fmt.Sprint(n)))...)...)))
}

func (f *fixture) nasd(line string) string {
	cmd := rig.Command(f, append(strings.Fields(line), "--data", f.path("1"))...)
	cmd.Dir, cmd.Stdin = f.dir, strings.NewReader(rig.Password)
	return rig.Run(f, cmd)
}

func (f *fixture) awaitHealth() *admin.Client {
	a := admin.NewClient(f.path("1"))
	await(f, "the cluster is healthy", func() bool {
		status, err := a.Status(f.Context())
		return err == nil && status.Health == admin.Healthy && len(status.Nodes) == 3
	})
	return a
}

func (f *fixture) mount(share string) nfs3.Client {
	return rig.Mount(f, "tcp", netip.AddrPortFrom(fixtureHost(2), rig.NFSPort), share)
}

func (f *fixture) drive() drive {
	c := smb3.Dial(f, netip.AddrPortFrom(fixtureHost(3), rig.SMBPort))
	c.Negotiate(0x302)
	return drive{rig.LogIn(f, c, smb3.Login{User: "alice"}, "data"), f.T}
}

func (f *fixture) read(name string) string {
	text, err := os.ReadFile(f.path(name))
	rig.Check(f, err)
	return string(text)
}

// fill stores one of everything.
func (f *fixture) fill() {
	for _, line := range []string{
		"share set data --no-root-squash --trash 3650d --quota 1G --quota-files 1000", "share add other --read-only --allow 127.0.0.0/8",
		"group add staff --gid 50", "user add alice --uid 1001 --password-stdin", "balancer off",
	} {
		f.nasd(line)
	}
	t, c := f.T, f.mount("/data")
	dir := ok(t, c.Mkdir(c.Root, "moved", 0o2777)).Handle
	newFile(t, c, "inline", []byte("a few bytes"))
	cut := newFile(t, c, "cut up", rig.Noise(1, 40_000))
	ok(t, c.Write(cut, 5000, rig.Noise(2, 100), nfs3.FileSync))
	ok(t, c.Write(cut, 1<<22, rig.Noise(3, 5000), nfs3.FileSync))
	ok(t, c.Symlink(dir, "symlink", "../inline"))
	ok(t, c.Mknod(c.Root, "device", nfs3.Char, 1<<32|3))
	ok(t, c.CreateExclusive(dir, "exclusive", 7))
	f.nasd("subtree pin data/moved 2")
	ok(t, c.Link(cut, dir, "\xff not UTF-8"))
	ok(t, c.Rename(c.Root, "inline", dir, "stray"))
	newFile(t, c, "trashed", rig.Noise(4, 5000))
	ok(t, c.Remove(c.Root, "trashed"))

	d := f.drive()
	d.put("Grüße", "windows")
	d.put("Grüße:stream", "beside it")
	file := d.open(smb3.Create{Name: "Grüße"})
	d.do(file.Set(infoFile, 15, 0, smb3.Body("\x00\x00\x00\x00\x00\x01\x02\x00k\x00vv")))
	d.do(file.Set(infoFile, 4, 0, basicInfo(130e15, 2)))
	d.do(file.Set(infoSecurity, 0, 4, descriptor(entry(1, 2, 22, 1, 1002), entry(0, smb3.Everything, 22, 1, 1001))))
	d.do(file.Close())
	f.nasd("view add seen data/moved")
	process{c, t, cut, 1}.gets(granted, nlmLock, 10, 20)
}

// describe uses only what no release may change.
func (f *fixture) describe() string {
	var out strings.Builder
	t, a, c, ctx := f.T, f.awaitHealth(), f.mount("/data"), f.Context()
	var walk func(path string, dir nfs3.Handle)
	walk = func(path string, dir nfs3.Handle) {
		for _, e := range ok(t, c.List(dir)).Entries {
			file := ok(t, c.Lookup(dir, e.Name))
			at := file.Attr
			fmt.Fprintf(&out, "%q cookie %d handle %x: %v\n", path+e.Name, e.Cookie, file.Handle,
				[]uint64{uint64(at.Type), uint64(at.Mode), uint64(at.Links), uint64(at.UID), uint64(at.GID), at.Size, at.Device, at.FSID, at.FileID, uint64(at.Mtime), uint64(at.Ctime)})
			switch file.Type {
			case nfs3.Directory:
				walk(path+e.Name+"/", file.Handle)
			case nfs3.Symlink:
				fmt.Fprintf(&out, "  to %s\n", ok(t, c.ReadLink(file.Handle)).Data)
			case nfs3.Regular:
				fmt.Fprintf(&out, "  holds %x\n", sha256.Sum256(ok(t, c.ReadAll(file.Handle)).Data))
			default:
			}
		}
	}
	walk("data/", c.Root)
	walk("seen/", f.mount("/seen").Root)

	d := f.drive()
	file := d.open(smb3.Create{Name: "GRÜßE", Access: smb3.Read})
	fmt.Fprintf(&out, "stream %q\nbasic %x\nxattrs %x\nsecurity %x\n", d.get("grüße:stream"),
		d.do(file.Query(infoFile, 4, 0)).Data(), d.do(file.Query(infoFile, 15, 0)).Data(), d.do(file.Query(infoSecurity, 0, 7)).Data())
	d.do(file.Close())
	holder := process{c, t, ok(t, c.Lookup(c.Root, "cut up")).Handle, 2}.gets(denied, nlmTest, 0, 0)
	fmt.Fprintf(&out, "lock %x\n", holder.Rest)

	shares, err := a.Shares(ctx)
	for _, s := range shares {
		fmt.Fprintln(&out, "share", s.Name, s.Allow, s.ReadOnly, s.Quota, s.QuotaFiles, s.Trash.Duration())
	}
	rig.Check(t, err)
	groups, err := a.Groups(ctx)
	for _, g := range groups {
		fmt.Fprintln(&out, "group", g.Name, g.GID)
	}
	rig.Check(t, err)
	subtrees, err := a.Subtrees(ctx)
	for _, s := range subtrees {
		fmt.Fprintln(&out, "subtree", s.Path, s.Rank, s.Pinned)
	}
	rig.Check(t, err)
	return out.String()
}

func TestTheDataOfEveryReleaseOpens(t *testing.T) {
	t.Parallel()
	archives, _ := filepath.Glob("testdata/*.tar.gz")
	if *freeze != "" {
		t.Run("freeze", func(t *testing.T) { newFixture(t).freeze("testdata/" + *freeze + ".tar.gz") })
	} else if len(archives) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, archive := range archives {
		t.Run(filepath.Base(archive), func(t *testing.T) { newFixture(t).thaw(archive) })
	}
}

func (f *fixture) freeze(archive string) {
	f.start()
	token := strings.TrimSpace(f.nasd("token"))
	f.start("--join", token)
	f.start("--join", token)
	f.awaitHealth()
	f.fill()
	// A restart puts what there is into tables. What follows it is only in the logs.
	rig.Check(f, f.nodes[2].End(syscall.SIGTERM))
	f.nodes = f.nodes[:2]
	f.start()
	newFile(f, f.mount("/data"), "late", rig.Noise(5, 5000))
	f.nasd("backup backup.json")
	rig.Check(f, os.WriteFile(f.path("seen.txt"), []byte(f.describe()), 0o600))
	rig.Check(f, os.WriteFile(f.path("token.txt"), []byte(token), 0o600))
	for _, n := range f.nodes {
		_ = n.End(syscall.SIGKILL)
	}
	rig.Run(f, exec.Command("tar", "-C", f.dir, "--exclude=ballast", "--exclude=run", "--exclude=*.tmp", "--sparse", "--owner=0", "--group=0", "-czf", archive, "."))
}

func (f *fixture) thaw(archive string) {
	unpack(f, archive, f.dir)
	for range 3 {
		f.start()
	}
	rig.Equal(f, "what clients see", f.describe(), f.read("seen.txt"))
	f.nasd("trash restore data/trashed")
	c := f.mount("/data")
	holds(f, c, ok(f, c.Lookup(c.Root, "trashed")).Handle, rig.Noise(4, 5000))
	holds(f, c, newFile(f, c, "new", rig.Noise(6, 5000)), rig.Noise(6, 5000))
	f.nasd("check")
	f.nasd("scrub")

	f.nasd("group remove staff")
	f.nasd("restore backup.json --yes")
	says(f.T, f.nasd("group list"), "staff")
	_, err := trust.ParseToken(f.read("token.txt"))
	rig.Check(f, err)
}

// unpack needs no tar, which `make test` may not ask for.
func unpack(t testing.TB, archive, dir string) {
	packed, err := os.ReadFile(archive)
	rig.Check(t, err)
	unzipped, err := gzip.NewReader(bytes.NewReader(packed))
	rig.Check(t, err)
	for in := tar.NewReader(unzipped); ; {
		header, err := in.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		rig.Check(t, err)
		if header.Typeflag == tar.TypeDir {
			rig.Check(t, os.MkdirAll(filepath.Join(dir, header.Name), 0o700))
			continue
		}
		contents, err := io.ReadAll(in)
		rig.Check(t, errors.Join(err, os.WriteFile(filepath.Join(dir, header.Name), contents, 0o600)))
	}
}

//go:build clients

package clients

import (
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
)

// treatWhileListing is a script that does something to each file as it lists a directory of several pages, under each of some
// mounts. It prints nothing if every listing ends, and shows once each file that it leaves alone.
func treatWhileListing(mounts ...string) string {
	return `python3 - ` + strings.Join(mounts, " ") + ` <<'END'
import os, sys, tempfile
def make(name): os.close(os.open(name, os.O_CREAT | os.O_WRONLY))
def rename(name): os.rename(name, name + "x")
def out_and_back(name): os.rename(name, "../away"); os.rename("../away", name)
files = 210  # more than the C library reads at once
for mount in sys.argv[1:]:
    os.chdir(tempfile.mkdtemp(dir=mount))
    for i in range(files):
        make(("kept" if i % 3 == 0 else "file") + f"{i:0200}")
    for treat in rename, out_and_back:
        seen = []
        for entry in os.scandir():
            seen.append(entry.name)
            assert len(seen) <= (files if treat is rename else 2 * files), f"{treat.__name__} under {mount} does not end"
            if entry.name.startswith("file"):
                treat(entry.name)
        kept = [name for name in seen if name.startswith("kept")]
        assert len(kept) == len(set(kept)) == files // 3, f"{treat.__name__} under {mount} shows {len(kept)}, of which {len(set(kept))} differ"
        assert len(os.listdir()) == files, f"a later listing under {mount} is short"
END`
}

func TestNamesAndListingsThroughTheKernel(t *testing.T) {
	kernel.Need(t, "python3", "mount.cifs")
	s, g := serve(t, t.TempDir(), "--listen", kernel.Host), kernel.Boot(t)
	s.addUser()
	// The small rsize gives a small directory many pages.
	g.Quiet("cd /mnt; mkdir nfs smb music; mount -t nfs -o rsize=4096 " + kernel.Host + ":/backup nfs; chmod 777 nfs; " +
		mountCIFS(kernel.Host+"/backup", "smb", "iocharset=utf8"))

	g.Quiet(`cd /mnt; python3 - <<'END'
import os
def make(path): open(path, "w").close()
os.umask(0)
valid = ["\uf0b7 list", "a:b?", "dot.", "cafe\u0301"]
for name in "from-nfs", "from-smb":
    os.mkdir("nfs/" + name)
for name in valid:
    make("nfs/from-nfs/" + name)
    make("smb/from-smb/" + name)
assert sorted(os.listdir("smb/from-nfs")) == sorted(os.listdir("nfs/from-smb")) == sorted(valid)
os.stat("smb/from-nfs/caf\u00e9")
for name in b"\xb7 list", b"caf\xe9", "copied\uf022".encode():
    make(b"nfs/from-nfs/" + name)
for name in os.listdir("smb/from-nfs"):
    os.unlink("smb/from-nfs/" + name)
os.rmdir("smb/from-nfs")

os.makedirs("nfs/odile/music")
make("nfs/odile/music/song")
os.chown("nfs/odile", 1001, 1001)
os.chmod("nfs/odile", 0o750)
os.symlink("/backup/odile", "nfs/home")
END`)
	g.Quiet(treatWhileListing("/mnt/nfs", "/mnt/smb"))
	_, fuse := s.mount("backup")
	quiet(t, treatWhileListing(fuse))

	s.nasd("share", "set", "backup", "--root-squash")
	matches(t, g.Run("mount -t nfs -o nosharecache "+kernel.Host+":/backup/home/music /mnt/music; ls /mnt/music"), "^song\n$")
}

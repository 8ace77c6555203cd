//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/peer"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/importer"
)

// oldFiles fills a directory with a real tree, a large file, a sparse one and a hard link.
func oldFiles(t *testing.T, dir string) {
	quiet(t, "mkdir -p "+dir+"; cd "+dir+"; cp -a "+sourceTree(t)+" .; head -c 300M /dev/urandom >large; echo x >'ünï code'; truncate -s 9M sparse; "+
		"ln net/net.go linked; chown -R 1001:50 net/http; chmod 604 net/http/server.go; chown 34:34 linked; touch -d 2001-02-03 net/url")
}

// importTwice kills an import in the middle of the large file, and has another finish.
func (s *server) importTwice(dir string, args ...string) (copied string) {
	t := s.t
	start := func(more ...string) *exec.Cmd {
		cmd := s.command(slices.Concat([]string{"import"}, args, more, []string{"backup/old", "--json"})...)
		cmd.Stdin = strings.NewReader(rig.Password)
		return cmd
	}
	first := start()
	rig.Check(t, first.Start())
	disktest.Await(t, "the import is under way", func() bool { return s.status().Capacity.Stored > 80<<20 })
	rig.Check(t, first.Process.Kill())
	matches(t, first.Wait().Error(), "killed")

	var second, third importer.Result
	rig.Check(t, json.Unmarshal([]byte(rig.Run(t, start())), &second))
	if second.Bytes == 0 || second.Bytes > 280<<20 {
		t.Errorf("the second run copied %d bytes", second.Bytes)
	}
	rig.Check(t, json.Unmarshal([]byte(rig.Run(t, start("--compare"))), &third))
	rig.Equal(t, "the files that a third run copies", third.Copied, 0)
	s.nasd("check")
	_, mounted := s.mount("backup")
	quiet(t, "rsync -aHnic --delete "+dir+"/ "+mounted+"/old/; test $(du -k "+mounted+"/old/sparse | cut -f1) = 0")
	return mounted + "/old"
}

func TestAnInterruptedImportFromGaneshaEndsIdentical(t *testing.T) {
	m := kernel.NewMachine(t, 21)
	old := peer.Start(t, peer.Ganesha, m)
	old.Dir += "/below" // Ganesha has already cached the times of the export itself.
	oldFiles(t, old.Dir)
	quiet(t, "cd "+old.Dir+"; ln -s net/http link; chown -h 7:7 link; mkfifo fifo; mknod null c 1 3; install -o 9 -m 6711 /bin/true suid; touch $'\\xff\\n'")
	s := serve(t, t.TempDir())
	copied := s.importTwice(old.Dir, fmt.Sprintf("nfs://%v/data/below", m.Address))
	s.nasd("import", fmt.Sprintf("nfs://%v/data/below/net/url", m.Address), "backup/old/part")
	quiet(t, sameTree(old.Dir+"/net/url", copied+"/part"))

	// Ganesha may answer GETACL with nothing, whatever the file has.
	quiet(t, "cd "+old.Dir+"; mkdir acl; touch acl/f; setfacl -m g::-,u:1002:rw acl/f")
	said := rig.Run(t, s.command("import", fmt.Sprintf("nfs://%v/data/below/acl", m.Address), "backup/old/acl"))
	matches(t, said+host(t, "getfacl -pn "+copied+"/acl/f"), "does not show POSIX ACLs|group::---")
}

func TestAnInterruptedImportFromSambaEndsIdentical(t *testing.T) {
	m := kernel.NewMachine(t, 22)
	old := peer.Start(t, peer.Samba, m)
	oldFiles(t, old.Dir)
	s, source := serve(t, t.TempDir()), fmt.Sprintf("smb://%s@%v/data", peer.User, m.Address)
	s.importTwice(old.Dir, source, "--password-stdin", "--owner", "34:34")

	quiet(t, "cd "+old.Dir+"/net/url; install -m 600 /bin/true secret; ln -s . loop; echo x >readable")
	out, err := rig.Output(s.command("import", strings.Replace(source, "@", ":"+url.PathEscape(rig.Password)+"@", 1)+"/net/url", "backup/part"))
	matches(t, fmt.Sprint(out, err), "left out secret: .*denied", "left out loop: it leads back", "exit status 1")
	matches(t, rig.Run(t, s.command("fs", "ls", "backup/part")), "readable")
}

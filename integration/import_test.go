package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/go-git/go-billy/v5/util"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// reportsFailure is failsWith for a command that prints its findings first.
func reportsFailure(t *testing.T, cmd *exec.Cmd, phrases ...string) {
	t.Helper()
	out, err := rig.Output(cmd)
	says(t, fmt.Sprint(out, err), append(phrases, "exit status 1")...)
}

func TestAnImportKeepsFilesAndReplacesOnlyWhenTold(t *testing.T) {
	n, c := mounted(t)
	nasd, old, data := nasdOn(t, n), t.TempDir(), rig.Noise(1, 3*mib)
	clear(data[mib : 2*mib])
	then := time.Unix(1e9, 123)
	rig.Check(t, errors.Join(os.Mkdir(old+"/dir", 0o750), os.WriteFile(old+"/dir/file", data, 0o640), os.Link(old+"/dir/file", old+"/twin"),
		os.Symlink("dir", old+"/link"), os.WriteFile(old+"/note", []byte("one"), 0o600), os.Truncate(old+"/note", 1<<40), os.Chtimes(old+"/dir", then, then)))

	says(t, rig.Run(t, nasd("import", old, "Data/in/here")), "copied and verified 4 files (2.0 MiB)")
	file := at(t, c, "in/here/dir/file")
	holds(t, c, file.Handle, data)
	rig.Equal(t, "the twin", at(t, c, "in/here/twin").Attr, file.Attr)
	rig.Equal(t, "the sparse file's size", at(t, c, "in/here/note").Size, 1<<40)
	says(t, rig.Run(t, nasd("fs ls data/in/here --json")), `"modified": "2001-09-09T01:46:40.000000123Z"`, "drwxr-x---", `"target": "dir"`)

	rig.Check(t, errors.Join(os.WriteFile(old+"/note", []byte("two"), 0o600), os.WriteFile(old+"/new", nil, 0o600), os.Chmod(old+"/twin", 0o604)))
	reportsFailure(t, nasd("import", old, "data/in/here"), "left out note", "--yes", "verified 1 file")
	rig.Equal(t, "a changed mode", at(t, c, "in/here/twin").Mode, 0o604)
	says(t, rig.Run(t, nasd("import --yes", old, "data/in/here")), "verified 1 file (3 B); 4 were there")

	changed := must(os.Stat(old + "/note"))(t).ModTime()
	rig.Check(t, errors.Join(os.WriteFile(old+"/note", []byte("2nd"), 0o600), os.Chtimes(old+"/note", changed, changed)))
	says(t, rig.Run(t, nasd("import --yes", old, "data/in/here")), "verified 0 files")
	rig.Run(t, nasd("import --yes --compare", old, "data/in/here"))
	holds(t, c, at(t, c, "in/here/note").Handle, []byte("2nd"))

	failsWith(t, nasd("import", old+"/note", "data"), "not a directory")
	failsWith(t, nasd("import ftp://host/x data"), "nfs:// or smb://")
	failsWith(t, nasd("import", old, "data/in/here/note"), "not replaced by a directory")
	n.SetShare("data", admin.ShareChange{Quota: new(uint64(3 * mib))})
	reportsFailure(t, nasd("import", old, "data/again"), "quota", "run it again")
}

func TestAnImportGoesOnPastAnUnreadableFile(t *testing.T) {
	old, from := mounted(t)
	n := rig.Start(t)
	c := n.Mount("/data")
	share := connect(t, old, 1001)
	rig.Check(t, errors.Join(util.WriteFile(share, "a/secret", []byte("x"), 0o600), util.WriteFile(share, "a/open", []byte("y"), 0o644)))
	port := old.Ports().NFS
	source := fmt.Sprintf("nfs://%v:%d/data?mountport=%[2]d&uid=1002", old.Config.Listen, port)
	reportsFailure(t, nasdOn(t, n)("import", source, "data"), "left out a/secret: permission denied", "1 file could not")
	holds(t, c, at(t, c, "a/open").Handle, []byte("y"))
	rig.Equal(t, "the mtime", at(t, c, "a").Mtime, at(t, from, "a").Mtime)
	rig.Equal(t, "the names", strings.Count(rig.Run(t, nasdOn(t, n)("fs ls data/a")), "\n"), 1)
}

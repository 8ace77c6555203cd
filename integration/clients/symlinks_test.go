//go:build clients

package clients

import (
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// oddTree makes, in the working directory, a tree with every kind of symlink and special file, and what its links lead to.
const oddTree = `mkdir -p kept tree/sub private/inner; echo inside >kept/f; echo dot >tree/.dot; cd tree
	ln -s ../kept/f file; ln -s ../kept dir; ln -s .. sub/parent; ln -s ../.. sub/root; ln -s 'no/such: thing?' dangling; ln -s loop loop
	ln -s /etc/hostname absolute; ln -s ../../../other escapes; ln -s ../private/inner unseen; ln -s $(printf 'x/%.0s' {1..2047})x long
	mkfifo fifo; mknod null c 1 3; mknod disk b 7 0; cd ..; chown -hR 1001:1001 kept tree; chmod 700 private; chmod 777 .; cp -a tree second
`

func TestWhateverNFSMakesSMBListsCopiesAndDeletes(t *testing.T) {
	kernel.Need(t, "mount.cifs", "smbclient")
	s, g := serve(t, t.TempDir(), "--listen", kernel.Host), kernel.Boot(t)
	s.addUser()
	local := t.TempDir()
	host(t, "cd "+local+"; "+oddTree)
	rig.Check(t, syscall.Mknod(local+"/tree/socket", syscall.S_IFSOCK|0o644, 0))
	g.Quiet("cd /mnt; mkdir nfs smb; mount -t nfs -o noac " + kernel.Host + ":/backup nfs; " + mountCIFS(kernel.Host+"/backup", "smb") +
		"cp -a " + local + "/. nfs")

	// The test of a size has find stat each file. Linux 6.1 lists a symlink as a plain file until then.
	const describe = `describe() { find $1 -size -99 -printf '%P %y %l\n' | sort; }; cd /mnt; want=$(describe nfs/tree); `
	g.Quiet(describe + `cp -r smb/tree copied; cp -a smb/tree archived; ls -lR smb/tree >/dev/null; du -s smb/tree >/dev/null
		for tree in smb/tree copied archived; do got=$(describe $tree); [[ $got = "$want" ]] || echo "$tree: $got"; done`)
	rig.Equal(t, "what the links lead to", g.Run("cd /mnt/smb/tree; cat file dir/f sub/root/kept/f; readlink dangling"), "inside\ninside\ninside\nno/such: thing?\n")
	g.Quiet(`cd /mnt/smb; before=$(stat -c %y ../nfs/kept); touch -h -d 2001-02-03 tree/dir tree/dangling; mv tree/dir tree/dangling tree/sub/
		[[ -L ../nfs/tree/sub/dir && $(stat -c %y ../nfs/kept) = "$before" ]]; rm -rf tree; [[ ! -e ../nfs/tree && -s ../nfs/kept/f ]]`)

	smbclient := "cd " + t.TempDir() + "; smbclient //" + kernel.Host + "/backup -U " + login
	matches(t, host(t, smbclient+` -c 'allinfo second/dangling; cd second/dir; ls'`), `symlink: subst=\[no\\such: thing\?\]`, `\n +f +A +7 `)
	matches(t, host(t, smbclient+" -c 'prompt; recurse; mget second'; cat second/file second/.dot second/fifo; find second/sub"), "inside\ndot\nsecond/sub\n$")
	matches(t, host(t, smbclient+" -Tc all.tar second; tar -xOf all.tar ./second/file"), "inside\n$")
	host(t, smbclient+" -c 'deltree second'")
	rig.Equal(t, "what is left", g.Run("cd /mnt/nfs; echo * */*"), "kept private kept/f private/inner\n")
}

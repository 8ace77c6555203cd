//go:build clients

package clients

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// people defines alice and bob, who are in group 2000, and carol, who is not. Each runs a script.
// The function rights prints what each may do with some files, in the way of ls.
const people = `
as() { setpriv --reuid $1 --regid $1 --groups $2 bash -eo pipefail -c "$3"; }
alice() { as 1001 2000 "$1"; }
bob() { as 1002 2000 "$1"; }
carol() { as 1003 3000 "$1"; }
rights() {
	for who in alice bob carol; do
		$who "for f in $*; do"' r=- w=- x=-; test -r $f && r=r; test -w $f && w=w; test -x $f && x=x; echo '$who' $f $r$w$x; done'
	done
}
`

// aclSession prints the same in any directory that follows acl(5).
const aclSession = people + `
umask 077
chmod 777 .
alice '
	mkdir journal minimal sticky bare; chmod 2755 journal; chmod 1750 sticky
	setfacl -m g:2000:rx,d:g:2000:rwx,d:u:1003:r,d:o::- journal; setfacl -d -m u::rwx,g::rwx,o::rx minimal
	setfacl -m u:1002:rwx,u:1003:rwx sticky; setfacl -m d:u:1003:rwx bare
	for f in named shut masked restored stripped given regrouped edited journal/log minimal/f sticky/hers; do echo text >$f; done
	mkdir journal/machine minimal/d; mkfifo journal/pipe; (set -o noclobber; : >journal/exclusive); ln -s log journal/link
	setfacl -m u:1002:rw,g:3000:r named masked restored stripped given regrouped edited
	setfacl -m u:1002:-,g::r,o::rw shut
	chmod 640 masked; chmod 600 restored; chmod 660 restored; setfacl -b stripped; setfacl -k bare; chgrp 2000 regrouped
	sed -i s/text/new/ edited journal/log; cp named journal/copied; cp -p shut journal/preserved; mv masked journal/'
chown 1002:3000 given
bob ': >sticky/his; rm -f sticky/hers 2>/dev/null || echo kept; setfacl -m u:1002:rwx named 2>/dev/null || echo not the owner; echo more >>named'
carol 'cat named; echo 2>/dev/null >>named || echo may only read'
cp -a journal journal.cp; rsync -aA journal/ journal.rsync/
getfacl -n * */*; rights * */*
`

// onTmpfs returns what a script prints in a new local file system.
func onTmpfs(t *testing.T, script string) string {
	dir, err := os.MkdirTemp("", "oracle")
	rig.Check(t, err)
	defer os.Remove(dir)
	rig.Check(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, ""))
	defer func() { rig.Check(t, syscall.Unmount(dir, 0)) }()
	return host(t, "export LC_ALL=C; cd "+dir+"\n"+script)
}

func sameLines(t *testing.T, got, want string) {
	t.Helper()
	dir := t.TempDir()
	rig.Check(t, os.WriteFile(dir+"/got", []byte(got), 0o600))
	rig.Check(t, os.WriteFile(dir+"/want", []byte(want), 0o600))
	quiet(t, "cd "+dir+"; diff -U8 want got || true")
}

func TestAFUSEMountWorksWithACLs(t *testing.T) {
	kernel.Need(t, "setfacl", "rsync", "smbcacls")
	s := serve(t, t.TempDir())
	_, dir := s.mount("backup")
	sameLines(t, host(t, "export LC_ALL=C; cd "+dir+"\n"+aclSession), onTmpfs(t, aclSession))
	rig.Equal(t, "the attributes", host(t, "cd "+dir+`; python3 -c 'import os; print(os.listxattr("journal"), os.listxattr("stripped"))'`),
		"['system.posix_acl_access', 'system.posix_acl_default'] []\n")

	s.addStaff()
	s.department("sales")
	staysUsable(t, host(t, "cd "+dir+"/sales; umask 002; TMPDIR="+t.TempDir()+"\n"+everydayWork))
	s.nasd("check")
}

// addStaff adds the SMB users that department needs.
func (s *server) addStaff() {
	s.nasd("group", "add", "staff", "--gid", "2000")
	for _, user := range [][]string{{"admin", "--uid", "0"}, {"alice", "--uid", "1001", "--gid", "1001", "--groups", "staff"}} {
		cmd := s.command(append([]string{"user", "add", "--password-stdin"}, user...)...)
		cmd.Stdin = strings.NewReader(rig.Password + "\n")
		rig.Run(s.t, cmd)
	}
}

// department makes a folder whose Windows ACL lets group 2000 change all in it, and others only list it. Alice fills it over SMB.
func (s *server) department(name string) {
	host(s.t, fmt.Sprintf(`cd %[3]s; echo text >text
		smbclient //127.0.0.1/backup -U admin%%%[2]s -c 'mkdir %[1]s'
		smbcacls //127.0.0.1/backup %[1]s -U admin%%%[2]s --set 'ACL:S-1-22-2-2000:ALLOWED/OI|CI/CHANGE,ACL:S-1-1-0:ALLOWED/0/READ'
		smbclient //127.0.0.1/backup -U alice%%%[2]s -D %[1]s -c 'mkdir tree; put text tree/f; %[4]s'`,
		name, rig.Password, s.t.TempDir(), "put text "+strings.Join(strings.Fields("untouched edited foreign moved unmarked restored shut"), "; put text ")))
}

// everydayWork uses Linux tools on the files of a department, and prints who may use the results.
const everydayWork = people + `
alice 'sed -i s/text/new/ edited; cp -r tree copied; cp -a tree archived; mv moved tree/; chmod a-x unmarked
	chmod 600 restored shut; chmod 660 restored; mkdir untarred; tar -C tree -c . | tar -C untarred -x'
bob 'sed -i s/text/new/ foreign'
rsync -aA tree/ $TMPDIR/out/; rsync -aA $TMPDIR/out/ synced/; rm -r $TMPDIR/out
rights * */*
`

func TestTheKernelsNFSClientWorksWithACLs(t *testing.T) {
	kernel.Need(t, "setfacl", "rsync", "smbcacls")
	s, g := serve(t, t.TempDir(), "--listen", "0.0.0.0"), kernel.Boot(t)
	s.addStaff()
	g.Quiet("cd /mnt; mkdir acl noacl; mount -t nfs " + kernel.Host + ":/backup acl; mount -t nfs -o noacl,nosharecache " + kernel.Host + ":/backup noacl; mkdir acl/posix")

	sameLines(t, g.Run("cd /mnt/acl/posix\n"+aclSession), onTmpfs(t, aclSession))

	s.department("sales")
	rig.Equal(t, "the modes", g.Run("cd /mnt/acl/sales; stat -c %a untouched tree"), "770\n770\n")
	// As on a local disk, cp -r and tar apply the umask to the directories that they make.
	staysUsable(t, g.Run("cd /mnt/acl/sales; umask 022\n"+everydayWork), "bob copied r-x", "bob untarred r-x")
	restore := "cd /mnt/acl; rsync -aA sales/ $TMPDIR/sales/; rsync -aA $TMPDIR/sales/ restored/; cd restored; umask 077; bob 'echo >tree/new'; rights * */*"
	staysUsable(t, g.Run(people+restore), "bob copied r-x", "bob untarred r-x")

	// A client that is shown no default ACL applies its umask to everything.
	s.department("legal")
	staysUsable(t, g.Run("cd /mnt/noacl/legal; umask 002\n"+everydayWork))
	s.nasd("check")
	gainsACLsWithTheUpgrade(t, g)
}

// gainsACLsWithTheUpgrade checks a mount that is made at format 1.
func gainsACLsWithTheUpgrade(t *testing.T, g *kernel.VM) {
	n := rig.Start(t, func(c *node.Config) { c.Listen, c.FoundingFormat = netip.MustParseAddr(kernel.Host), wire.Format1 })
	n.SetShare("data", admin.ShareChange{AddAllow: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}})
	matches(t, g.Run(fmt.Sprintf(`cd /mnt; mkdir old; mount -t nfs -o vers=3,nolock,proto=tcp,port=%d,mountport=%[1]d %s:/data old; cd old
		umask 027; echo >f; cp -a f g; stat -c %%a g; ! setfacl -m u:1002:r f`, n.Ports().NFS, kernel.Host)), "^640\n.*not supported")
	_, err := n.Admin.Upgrade(t.Context())
	rig.Check(t, err)
	matches(t, g.Run("cd /mnt/old; setfacl -m u:1002:r f; getfacl -n f"), "user:1002:r--")
}

// staysUsable checks a list of rights: Alice and Bob may read and write all but her private file, and Carol nothing.
func staysUsable(t *testing.T, rights string, exceptions ...string) {
	t.Helper()
	matches(t, rights, "bob shut ---", "bob synced/f rw", "bob unmarked rw-", "carol tree/moved ---")
	usable := regexp.MustCompile(`^((alice|bob) \S+ rw.|carol \S+ ---|bob shut ---)$`)
	for line := range strings.SplitSeq(strings.TrimSpace(rights), "\n") {
		if !usable.MatchString(line) && !slices.Contains(exceptions, line) {
			t.Errorf("unexpected rights: %s", line)
		}
	}
}

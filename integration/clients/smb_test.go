//go:build clients

package clients

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestATreeIsTheSameOverSMBAndOverNFSOnAnotherHead(t *testing.T) {
	kernel.Need(t, "mount.cifs")
	c, g, tree := newCluster(t), kernel.Boot(t), sourceTree(t)+"/http/internal"
	c[0].addUser()
	big := t.TempDir() + "/big"
	host(t, "head -c 20000001 /dev/urandom >"+big)
	g.Quiet("cd /mnt; mkdir nfs smb; mount -t nfs -o noac 192.0.2.11:/backup nfs; cp -r " + tree + " nfs/tree; cp " + big + " nfs/big")
	// Encryption came with 3.0.
	for _, options := range []string{"vers=2.1,sign", "vers=3.0,sign", "vers=3.0,seal", "vers=3.1.1,sign", "vers=3.1.1,seal"} {
		g.Quiet("cd /mnt; " + mountCIFS("192.0.2.12/backup", "smb", options) + fmt.Sprintf(`diff -r %[1]s smb/tree; cmp %[2]s smb/big
			mkdir smb/%[3]s; cp -r %[1]s %[2]s smb/%[3]s; diff -r %[1]s nfs/%[3]s/internal; cmp %[2]s nfs/%[3]s/big`, tree, big, options))
		matches(t, rig.Run(t, c[0].command("clients", "--json")), `"signed": *true`, fmt.Sprint(`"encrypted": *`, strings.HasSuffix(options, "seal")))
		g.Quiet("rm -r /mnt/smb/" + options + "; umount /mnt/smb")
	}
	c[0].nasd("check")
}

func TestSambasToolsWork(t *testing.T) {
	kernel.Need(t, "smbclient", "rpcclient", "smbcacls")
	s, file, dir := serve(t, t.TempDir()), sourceTree(t)+"/net.go", t.TempDir()
	s.addUser()
	matches(t, host(t, "smbclient -L 127.0.0.1 -U "+login), `backup +Disk`, `data +Disk`, `IPC\$ +IPC`)
	for _, dialect := range []string{"SMB2_02", "SMB2_10", "SMB3_00", "SMB3_02", "SMB3_11"} {
		matches(t, host(t, fmt.Sprintf(`cd %s; smbclient //127.0.0.1/data -U %s -m %s -c 'put %s %[3]s; scopy %[3]s copy; get copy; ls; rm copy'; cmp copy %[4]s`,
			dir, login, dialect, file)), dialect+` +A +\d+`)
	}
	for _, choice := range []string{
		"signing algorithms=AES-128-GMAC", "signing algorithms=AES-128-CMAC", "signing algorithms=HMAC-SHA256",
		"encryption algorithms=AES-128-CCM", "encryption algorithms=AES-128-GCM", "encryption algorithms=AES-256-CCM", "encryption algorithms=AES-256-GCM",
	} {
		protection := map[byte]string{'s': "sign", 'e': "encrypt"}[choice[0]]
		host(t, fmt.Sprintf(`cd %s; rm copy; smbclient //127.0.0.1/data -U %s --client-protection %s --option 'client smb3 %s' -c 'get SMB3_11 copy'; cmp copy %s`,
			dir, login, protection, choice, file))
	}
	matches(t, host(t, "rpcclient 127.0.0.1 -U "+login+" -c 'lookupsids S-1-22-1-1001; lookupnames backup; srvinfo'"), `S-1-22-1-1001 .*\\backup`, `backup S-1-22-1-1001`)
	matches(t, host(t, "smbcacls //127.0.0.1/data SMB3_11 -U "+login), `OWNER:.*\\backup`, `ACL:\\?Everyone:ALLOWED`)
	matches(t, host(t, "! smbclient //127.0.0.1/data -U backup%wrong -c ls; ! smbclient //127.0.0.1/data -U% -c ls"), "^(session setup failed: NT_STATUS_LOGON_FAILURE\n){2}$")
}

func TestThePrintedCIFSCommandWorksWithThePrintedPassword(t *testing.T) {
	kernel.Need(t, "mount.cifs")
	s := serve(t, t.TempDir(), "--listen", kernel.Host)
	password := regexp.MustCompile(`the password (\S+)`).FindStringSubmatch(s.Welcome)[1]
	command := strings.ReplaceAll(regexp.MustCompile(`(?m)^sudo .* -t cifs .*`).FindString(s.Welcome), "sudo ", "")
	matches(t, kernel.Boot(t).Run("export PASSWD="+password+"; "+command+"; echo hello >/mnt/data/f; cat /mnt/data/F"), "^hello\n$")
}

func TestACopyToAContinuouslyAvailableShareOutlivesItsHead(t *testing.T) {
	kernel.Need(t, "mount.cifs")
	c, g, big := newCluster(t), kernel.Boot(t), t.TempDir()+"/big"
	c[0].addUser()
	c[0].nasd("share", "set", "backup", "--continuously-available")
	c[0].nasd("address", "add", "192.0.2.100/24")
	victim := c.at(c.awaitCalm(t).Addresses[0].Holder)
	witness := c[(victim+1)%len(c)]
	host(t, "head -c 200M /dev/urandom >"+big)
	g.Start(mountCIFS("192.0.2.100/backup", "/mnt") + "cp " + big + " /mnt/")
	disktest.Await(t, "the copy is under way", func() bool { return witness.status().Capacity.Stored > 60<<20 })
	_ = c[victim].End(syscall.SIGKILL)
	if witness.status().Capacity.Stored >= 400<<20 {
		t.Error("the copy was over before the fault")
	}
	g.Wait()
	g.Quiet(dropCaches + "cmp " + big + " /mnt/big")
}

//go:build clients

package clients

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestAChmodOverCIFSIsAChmod(t *testing.T) {
	kernel.Need(t, "mount.cifs", "smbclient")
	s, g := serve(t, t.TempDir(), "--listen", kernel.Host), kernel.Boot(t)
	s.addUser()
	add := s.command("user", "add", "stranger", "--uid", "1002", "--password-stdin")
	add.Stdin = strings.NewReader(rig.Password + "\n")
	rig.Run(t, add)
	g.Quiet("cd /mnt; mkdir nfs smb; mount -t nfs -o noac " + kernel.Host + ":/backup nfs")

	for _, option := range []string{"modefromsid", "cifsacl"} {
		mount := mountCIFS(kernel.Host+"/backup", "/mnt/smb", option, "idsfromsid", "actimeo=0")
		modes := g.Run(mount + fmt.Sprintf(`cd /mnt/smb; mkdir %[1]s; cd %[1]s; mkdir sticky; echo secret | tee private shown open odd >/dev/null
			chmod 755 .; chmod 1777 sticky; chmod 600 private; chmod 644 shown; chmod 777 open; chmod 604 odd
			cd /; umount /mnt/smb; %[2]s
			for side in smb nfs; do cd /mnt/$side/%[1]s; stat --printf '%%a %%u ' . sticky private shown open odd; echo; done
			cd /; umount /mnt/smb`, option, mount))
		rig.Equal(t, option+"'s modes", modes, strings.Repeat("755 1001 1777 1001 600 1001 644 1001 777 1001 604 1001 \n", 2))

		asStranger := fmt.Sprintf("smbclient //192.0.2.1/backup -U stranger%%%s -D %s", rig.Password, option)
		matches(t, host(t, asStranger+" -c 'get private -; get shown -; rm shown; put /etc/passwd shown; mkdir his' || true"),
			`ACCESS_DENIED opening remote file .*private`, `(?m)^secret$`, `ACCESS_DENIED deleting`, `ACCESS_DENIED opening remote file .*shown`, `ACCESS_DENIED making`)
		for _, name := range []string{"shown", "open"} {
			matches(t, host(t, fmt.Sprintf("! smbcacls //192.0.2.1/backup %s/%s -U stranger%%%s -a ACL:S-1-1-0:ALLOWED/0/FULL 2>&1", option, name, rig.Password)), "ACCESS_DENIED")
		}
	}
	// A file with Windows entries shows its mode too, or sed -i would leave it with none.
	host(t, "smbclient //192.0.2.1/backup -U "+login+" -c 'mkdir team'; smbcacls //192.0.2.1/backup team -U "+login+
		" --set 'ACL:S-1-22-2-1001:ALLOWED/OI|CI/CHANGE,ACL:S-1-22-1-1002:ALLOWED/OI|CI/CHANGE'")
	matches(t, g.Run(mountCIFS(kernel.Host+"/backup", "/mnt/smb", "cifsacl", "idsfromsid", "actimeo=0")+`cd /mnt; echo a >smb/team/f; sed -i s/a/b/ smb/team/f
		stat -c %a smb/team/f nfs/team/f; umount smb`), "^770\n770\n$")
	matches(t, host(t, "smbclient //192.0.2.1/backup -U stranger%"+rig.Password+` -c 'get team\f -; put /etc/passwd team\f'`), "(?m)^b$", "putting file")

	// With modefromsid the mode of a new file comes with its CREATE.
	matches(t, g.Run(mountCIFS(kernel.Host+"/backup", "/mnt/smb", "modefromsid")+`cd /mnt; umask 077; echo >smb/new; chmod 2750 smb/modefromsid
		stat -c %a nfs/new nfs/modefromsid smb/modefromsid`), "^600\n2750\n2750\n$")
}

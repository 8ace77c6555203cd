package admin

import (
	"fmt"
	"math"
	"net/netip"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/exports/smb"
)

// Commands mount one share. They are empty if there is no head.
type Commands struct {
	NFS     string `json:"nfs"`
	CIFS    string `json:"cifs"`
	Windows string `json:"windows"`
}

// Commands returns those for a head with these ports. The names of shares and users need no quoting.
func (p Ports) Commands(host netip.Addr, s *share.Share, accounts *account.Table) Commands {
	if p.NFS == 0 {
		return Commands{}
	}
	var linuxPort, windowsPort string
	if p.SMB != smb.StandardPort {
		linuxPort = fmt.Sprint(",port=", p.SMB)
		windowsPort = fmt.Sprint(" /tcpport:", p.SMB)
	}
	nfsHost, windowsHost := host.String(), host.String()
	if host.Is6() {
		nfsHost = fmt.Sprintf("'[%v]'", host)
		windowsHost = strings.NewReplacer(":", "-", "%", "s").Replace(windowsHost) + ".ipv6-literal.net"
	}
	user := someUser(s, accounts)
	mount := fmt.Sprintf("sudo mkdir -p /mnt/%s && sudo mount -t", s.Name)
	return Commands{
		NFS:     fmt.Sprintf("%s nfs %s%s:/%s /mnt/%[4]s", mount, p.nfsOptions(host), nfsHost, s.Name),
		CIFS:    fmt.Sprintf("%s cifs -o user=%s%s //%v/%s /mnt/%[5]s", mount, user, linuxPort, host, s.Name),
		Windows: fmt.Sprintf(`net use * \\%s\%s /user:%s%s`, windowsHost, s.Name, user, windowsPort),
	}
}

// someUser returns the oldest user that a share admits.
func someUser(s *share.Share, accounts *account.Table) string {
	oldest := &account.Login{User: account.User{Name: "USER"}, Serial: math.MaxUint64}
	for _, login := range accounts.Logins {
		if read, _ := s.Grants(accounts, &login.User); read && login.Serial < oldest.Serial {
			oldest = login
		}
	}
	return oldest.Name
}

// nfsOptions adds nolock for a client that cannot reach the head's lock manager. A client on
// this machine never can, because its own lock manager needs the same entries in the portmapper.
func (p Ports) nfsOptions(host netip.Addr) string {
	var options []string
	if !p.Discoverable {
		options = append(options, fmt.Sprintf("vers=3,tcp,port=%d,mountport=%[1]d", p.NFS))
	}
	if host.IsLoopback() || !p.Locks {
		options = append(options, "nolock")
	}
	if options == nil {
		return ""
	}
	return "-o " + strings.Join(options, ",") + " "
}

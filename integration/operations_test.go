package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestTheDoctorTriesEveryHeadAndSaysWhatToFix(t *testing.T) {
	t.Parallel()
	cluster := rig.NewCluster(t, 3)
	n := cluster.Node(1)
	nasd := nasdOn(t, n)
	rig.Equal(t, "the round trips", strings.Count(rig.Run(t, nasd("doctor")), "logged in, wrote and read"), 6)

	newFile(t, n.Mount("/data"), "f", rig.Noise(1, mib))
	n.SetShare("data", admin.ShareChange{Quota: new(uint64(mib))})
	rig.Check(t, cluster.Halt(3))
	cluster.Await("it serves without node 3", func(s admin.Status) bool { return s.Health == admin.Degraded && s.Etcd.Up && !s.Nodes[2].Up })
	reportsFailure(t, nasd("doctor"), "it is down", "nasd node remove 3", "near its quota", "must be told the port")
	rig.Equal(t, "the shares that are left", len(n.Shares()), 1)
	rig.Equal(t, "the users that are left", len(n.Accounts().Logins), 1)
}

func TestABackupRestoresTheConfigurationAndTheKeys(t *testing.T) {
	n, c := mounted(t)
	nasd, file, data := nasdOn(t, n), filepath.Join(t.TempDir(), "backup.json"), rig.Noise(1, 100_000)
	kept := newFile(t, c, "f", data)
	rig.Run(t, nasd("group add staff --gid 50"))
	rig.Check(t, n.Admin.AddUser(t.Context(), account.User{Name: "alice", UID: 1001, Groups: []string{"staff"}}, rig.Password))
	rig.Run(t, nasd("share add team --writers @staff --quota 1.5T"))
	rig.Run(t, nasd("balancer off"))
	rig.Run(t, nasd("backup", file))
	rig.Equal(t, "the backup's mode", must(os.Stat(file))(t).Mode(), 0o600)
	failsWith(t, nasd("backup", file), "exists", "--yes")
	configuration := func(of *rig.Node) (all string) {
		for _, listing := range []string{"share list", "user list", "group list", "tune"} {
			all += rig.Run(t, nasdOn(t, of)(listing))
		}
		return fmt.Sprintf("%s%x", all, of.Accounts().Logins["alice"].Hash)
	}
	before := configuration(n)

	for _, damage := range []string{"user remove alice", "share remove team", "share set data --read-only", "balancer on"} {
		rig.Run(t, nasd(damage))
	}
	failsWith(t, nasd("restore", file), "--yes")
	says(t, rig.Run(t, nasd("restore --yes", file)), "restored user alice", "restored share data")
	rig.Equal(t, "the configuration", configuration(n), before)
	says(t, rig.Run(t, nasd("restore --yes", file)), "already has all")
	other := rig.Start(t)
	rig.Run(t, nasdOn(t, other)("restore --yes", file))
	rig.Equal(t, "another cluster's configuration", configuration(other), before)

	text := string(must(os.ReadFile(file))(t))
	for changed, cause := range map[string]string{
		strings.Replace(text, "alice", "alize", 1): "damaged", text[:len(text)/2]: "cut short", strings.Replace(text, `backup": 1`, `backup": 2`, 1): "newer",
	} {
		cmd := nasd("restore --yes -")
		cmd.Stdin = strings.NewReader(changed)
		failsWith(t, cmd, cause)
	}

	rig.Check(t, errors.Join(n.Halt(), other.Halt()))
	failsWith(t, nasd("restore --keys --yes", file), "still has its keys")
	failsWith(t, nasdOn(t, other)("restore --keys --yes", file), "no node of the backup's cluster")
	rig.Check(t, errors.Join(os.Remove(n.Config.DataDir+"/cluster.json"), os.RemoveAll(n.Config.DataDir+"/etcd")))
	rig.Check(t, os.WriteFile(file, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600))
	rig.Run(t, nasd("restore --keys --yes", file))
	rig.Run(t, nasd("recover --yes"))
	holds(t, n.Restart(n.Disk).Mount("/data"), kept, data)
}

//go:build clients

package clients

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

func TestTheSecurityTabCanListAndAddAccounts(t *testing.T) {
	kernel.Need(t, "rpcclient", "smbcacls", "smbclient", "net")
	s := serve(t, t.TempDir())
	s.addUser()
	api := admin.NewClient(s.dir)
	rig.Check(t, api.AddGroup(t.Context(), account.Group{Name: "staff", GID: 50}))
	for _, u := range []account.User{
		{Name: "alice", UID: 2000, GID: 2000, Groups: []string{"staff"}},
		{Name: "bob", UID: 50, GID: 7},
		{Name: "carol", UID: 2002, GID: 50, WindowsRole: account.Administrator},
		{Name: "dave", UID: 2003, GID: 7, WindowsRole: account.BackupOperator},
	} {
		rig.Check(t, api.AddUser(t.Context(), u, rig.Password))
	}
	rpc := func(command string) string { return host(t, "rpcclient 127.0.0.1 -U "+login+" -c '"+command+"'") }
	domain := regexp.MustCompile(`S-1-5-21[-\d]+`).FindString(rpc("lookupdomain nasd"))
	const alice, staff = 5000, 1101

	for command, want := range map[string]string{
		"dsroledominfo":                      `Machine Role = \[2\]`,
		"lsaquery":                           `WORKGROUP`,
		"lsaquery 5":                         `NASD\s+Domain Sid: ` + domain,
		"lsaquery 12":                        `WORKGROUP`,
		"enumdomains":                        `(?s)name:\[NASD\].*name:\[Builtin\]`,
		"querydominfo":                       `(?s)Total Users:\s+6.*Total Groups:\s+1`,
		"enumdomusers":                       `^user:\[alice\] rid:\[0x1388\]\n(user:.*\n){5}$`,
		"enumdomusers 2000000 10 1":          `^(user:.*\n){6}$`,
		"enumdomgroups":                      `^group:\[staff\] rid:\[0x44d\]\n$`,
		"enumalsgroups domain":               `^group:\[staff\] rid:\[0x44d\]\n$`,
		"enumalsgroups builtin":              `(?s)\[Administrators\] rid:\[0x220\].*\[Backup Operators\] rid:\[0x227\]`,
		"querydispinfo":                      `RID: 0x1388 acb: 0x00000210 Account: alice`,
		"querydispinfo 1 0 2":                `^(index.*\n){6}$`,
		"querydispinfo2 3; querydispinfo3 5": `(?s)Account: staff.*Account: staff`,
		"getdispinfoidx c 1":                 `idx: 3 `,
		"queryuser alice":                    `(?s)User Name\s*:\s+alice.*user_rid\s*:\s+0x1388`,
		"queryusergroups 5000":               `^\s*group rid:\[0x44d\]`,
		"querygroup 1101":                    `(?s)staff.*Num Members:2`,
		"querygroupmem 1101":                 `(?s)rid:\[0x1388\].*rid:\[0x138c\]`,
		"queryaliasmem builtin 544":          `^\s*sid:\[S-1-22-1-2002\]\n$`,
		"queryaliasmem builtin 551":          `^\s*sid:\[S-1-22-1-2003\]\n$`,
		"queryuseraliases builtin " + domain + "-5004": `rid:\[0x220\]`,
		"samlookupnames domain ALICE staff":            `(?s)ALICE: 0x1388 \(1\).*staff: 0x44d \(2\)`,
		"samlookuprids domain 5000 1101":               `(?s)alice.*staff`,
		"samquerysecobj":                               `S-1-5-11`,
		`lookupnames alice staff "Backup Operators"`:   `(?s)S-1-22-1-2000.*S-1-22-2-50.*S-1-5-32-551`,
		"lookupsids S-1-22-2-50 " + domain + "-5000":   `(?s)Unix Group\\staff.*NASD\\alice`,
	} {
		matches(t, rpc(command), want)
	}
	// Like the dialog, this opens and describes each alias.
	matches(t, host(t, "net rpc group list builtin -l -S 127.0.0.1 -U "+login), "Backup Operators")
	// rpcclient prints few of the classes, but fails on any that it cannot decode.
	var classes []string
	for _, class := range []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 20, 21} {
		classes = append(classes, fmt.Sprint("queryuser 5000 ", class))
	}
	for _, class := range []int{1, 3, 4, 5, 6, 7, 8, 9, 12} {
		classes = append(classes, fmt.Sprint("querydominfo ", class))
	}
	if out := rpc(strings.Join(classes, ";")); strings.Contains(out, "NT_STATUS") {
		t.Error(out)
	}
	matches(t, host(t, "! rpcclient 127.0.0.1 -U "+login+" -c 'queryuser 1002'; ! rpcclient 127.0.0.1 -U "+login+" -c 'createdomuser eve'"), "NO_SUCH_USER")

	s.nasd("share", "set", "data", "--guest")
	anonymous := host(t, "rpcclient 127.0.0.1 -U% -c 'enumdomusers; querydispinfo; dsroledominfo; lookupsids "+domain+"-5000' || true")
	matches(t, anonymous, "ACCESS_DENIED")
	if strings.Contains(anonymous, "alice") {
		t.Errorf("a guest is told of alice:\n%s", anonymous)
	}

	// bob's uid is staff's gid, and the one's SID must not admit the other.
	for rid, readers := range map[int]string{alice: "alice\n", staff: "alice\ncarol\n"} {
		rig.Equal(t, "who can read", host(t, fmt.Sprintf(`smbclient //127.0.0.1/data -U %[1]s -c 'put /etc/passwd %[2]d' >/dev/null 2>&1
			smbcacls //127.0.0.1/data %[2]d -U %[1]s --set 'ACL:S-1-22-1-1001:ALLOWED/0/FULL,ACL:%[3]s-%[2]d:ALLOWED/0/READ'
			for user in alice bob carol; do
				if smbclient //127.0.0.1/data -U $user%%%[4]s -c 'get %[2]d /dev/null' >/dev/null 2>&1; then echo $user; fi
			done`, login, rid, domain, rig.Password)), readers)
	}
}

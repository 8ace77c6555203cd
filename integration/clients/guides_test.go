//go:build clients

package clients

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/kernel"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// reader is an administrator who types a guide's commands.
type reader struct {
	*server
	client  *kernel.VM
	scratch string
}

var guideCommand = regexp.MustCompile(`(?m)^ {4,}((?:sudo|smb\w+|echo|getfacl|sed|stat|robocopy) .*)$`)

// follow runs a guide's commands, with another in place of robocopy, and returns what they print. On the client they are Alice's.
func (r reader) follow(guide, robocopy string) (printed string) {
	r.t.Helper()
	text, err := os.ReadFile("../../docs/guides/" + guide)
	rig.Check(r.t, err)
	for _, match := range guideCommand.FindAllStringSubmatch(string(text), -1) {
		line := strings.NewReplacer("192.168.1.50", kernel.Host, "192.168.1.0", "192.0.2.0").Replace(match[1])
		switch args, isNasd := strings.CutPrefix(line, "sudo nasd "); {
		case isNasd:
			if strings.HasPrefix(args, "user add") {
				args += " --password-stdin"
			}
			cmd := r.command(strings.Fields(args)...)
			cmd.Stdin = strings.NewReader(rig.Password + "\n")
			rig.Run(r.t, cmd)
		case strings.HasPrefix(line, "robocopy"):
			r.host(robocopy)
		case !strings.Contains(line, "/mnt/"):
			printed += r.host(line)
		case strings.HasPrefix(line, "sudo"):
			r.client.Quiet(strings.ReplaceAll(line, "sudo ", ""))
		default:
			printed += r.client.Run(fmt.Sprintf("setpriv --reuid 1001 --regid 1001 --groups 2000 sh -c %q", line))
		}
	}
	return printed
}

func (r reader) host(script string) string {
	r.t.Helper()
	return host(r.t, "cd "+r.scratch+"; export PASSWD="+rig.Password+"; "+script)
}

// smb returns what smbclient prints for a user's commands.
func (r reader) smb(share, user, commands string) string {
	r.t.Helper()
	return r.host(fmt.Sprintf("smbclient //%s/%s -U %s -c %q || true", kernel.Host, share, user, commands))
}

func TestTheGuidesToPermissionsWork(t *testing.T) {
	kernel.Need(t, "smbclient", "smbcacls", "setfacl")
	r := reader{serve(t, t.TempDir(), "--listen", kernel.Host), kernel.Boot(t), t.TempDir()}
	const denied = "NT_STATUS_ACCESS_DENIED"

	matches(t, r.follow("department.md", ""), `(?s)putting file.*putting file`, `(?m)^group:2000:rwx$`)
	// By now Carol is a member, and Bob is not.
	matches(t, r.smb("finance", "carol", "get budget.txt -; put budget.txt"), "final", "putting file")
	matches(t, r.smb("finance", "bob", "get budget.txt -"), denied)
	matches(t, r.smb("sales", "alice", "put budget.txt")+r.smb("sales", "carol", "put budget.txt"), `(?s)putting file.*putting file`)
	matches(t, r.smb("sales", "bob", "get budget.txt -"), denied)

	matches(t, r.follow("homes.md", ""), "700 1001\n600 1001\n")
	matches(t, r.smb("home", "alice", `get alice\notes.txt -`), "mine")
	matches(t, r.smb("home", "carol", `get alice\notes.txt -; mkdir carol`), denied+" opening", denied+" making")
	matches(t, r.client.Run("! cat /mnt/alice/notes.txt 2>&1"), "Permission denied")

	// Samba's tools stand in for robocopy, with a tree whose entries come from its top.
	const old = "S-1-5-21-11-22-33-1105"
	setAll := func(path, flags string) string {
		return fmt.Sprintf("smbcacls //%s/projects %s -U mover --sddl --set 'O:%[3]sG:%[3]sD:AI(A;%[4]s;0x1f01ff;;;BA)(A;%[4]s;0x1301bf;;;%[3]s)'; ", kernel.Host, path, old, flags)
	}
	copied := "smbclient //" + kernel.Host + `/projects -U mover -c 'mkdir plans; put budget.txt plans\q1'; ` +
		setAll("plans/q1", "ID") + setAll("plans", "OICIID") + setAll("/", "OICI")
	matches(t, r.follow("robocopy.md", copied), "OWNER:"+old, "ACL:"+old)
	matches(t, r.smb("projects", "carol", `get plans\q1 -; put budget.txt plans\q1`), "draft", "putting file")
	matches(t, r.smb("projects", "bob", `get plans\q1 -`), denied)
}

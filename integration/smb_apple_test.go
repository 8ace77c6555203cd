package integration

import (
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/ops/admin"
)

// askAsApple sends the server query of macOS, and returns the volume's capabilities.
func askAsApple(d drive, name string) uint64 {
	d.t.Helper()
	query := map[string]smb3.Body{"AAPL": smb3.Body{}.Put([]uint64{1, 2, 0})}
	r := d.do(smb3.Create{Name: name, Access: smb3.Read, Disposition: smb3.Open, Contexts: query}.Request())
	d.do(r.File().Close())
	return r.Context("AAPL").U64(16)
}

func TestOnlyMacOSRenamesADirectoryWithFilesOpenInIt(t *testing.T) {
	n, mac, c := mapped(t)
	windows := drive{n.Map("alice", "data"), t}
	for _, dir := range []string{"old", "new", `old\incomplete`, `old\incomplete\bands`} {
		mac.do(mac.open(smb3.Create{Name: dir, Options: smb3.Directory}).Close())
	}
	band := mac.open(smb3.Create{Name: `old\incomplete\bands\0`})
	bundle := mac.open(smb3.Create{Name: `old\incomplete`, Access: smb3.Delete})
	mac.fails(smb3.AccessDenied, moving(bundle, `new\bundle`))

	askAsApple(mac, "")
	token := mac.open(durable(leased(`old\incomplete\token`, cacheAll), 0))
	mac.do(moving(bundle, `new\bundle`))
	mac.do(band.Write(0, []byte("text")))
	rig.Equal(t, "its name", mac.do(band.Query(infoFile, 9, 0)).Data()[4:].Text(), `\new\bundle\bands\0`)
	mac.do(token.Close())
	mac.do(bundle.Close())

	// The open now holds its new ancestors in place, and not its old ones, whoever has moved it.
	renaming := func(from, to string) smb3.Request {
		return moving(windows.open(smb3.Create{Name: from, Access: smb3.Delete}), to)
	}
	windows.fails(smb3.AccessDenied, renaming("new", "newer"))
	windows.do(renaming("old", "older"))
	ok(t, c.Rename(at(t, c, "new").Handle, "bundle", c.Root, "bundle"))
	windows.do(renaming("new", "newer"))
	mac.do(dooming(band))
	mac.do(band.Close())
	rig.Equal(t, "the names", namesIn(t, c), "bundle bundle/bands bundle/token newer older")
}

func TestMacOSIsKnownOnEveryChannelOfItsSession(t *testing.T) {
	n, _, _ := mapped(t)
	dial := func() *smb3.Conn {
		c := smb3.Dial(t, n.SMBAddress())
		answers(t, 0, c.NegotiateChannels())
		return c
	}
	first := drive{rig.LogIn(t, dial(), smb3.Login{User: "alice"}, "data"), t}
	bind := func() drive {
		c := dial()
		rig.Equal(t, "the binding", c.Bind(first.Conn, loginOf("alice")), 0)
		return drive{c, t}
	}
	asking, renaming := bind(), bind()
	askAsApple(asking, "")
	bundle := first.open(smb3.Create{Name: "incomplete", Options: smb3.Directory, Access: smb3.Delete})
	first.open(smb3.Create{Name: `incomplete\token`})
	renaming.do(moving(bundle, "bundle"))
}

func TestMacOSHearsOfFullSyncOnWhicheverShareItAsksFirst(t *testing.T) {
	const fullSync = 4
	n, d, _ := mapped(t)
	n.AddShare("macs", admin.ShareChange{TimeMachine: new(true)})
	rig.Equal(t, "another share's capabilities", askAsApple(d, ""), fullSync)
	rig.Equal(t, "those of IPC$", askAsApple(drive{n.Map("alice", "IPC$"), t}, "srvsvc"), fullSync)
}

package pipe

import (
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/account"
)

func message(kind byte, body ...string) []byte {
	var p Pipe
	p.send(kind, firstFragment|lastFragment, 1, []byte(strings.Join(body, "")))
	return p.output[0]
}

func FuzzCall(f *testing.F) {
	for _, offered := range interfaces {
		for number := range offered.operations {
			for kind := range aliasObject + 1 {
				var stub encoder
				stub.words(0, uint32(kind), 0, uint32(userRID(7))+uint32(kind/groupObject), 0, 1, 1, 0, 1, 1, 1, 1, 0, 1, 'a', 0)
				f.Add(uint8(number), stub.Bytes)
			}
		}
	}
	alice := account.User{Name: "a", UID: 7, GID: 7, WindowsRole: account.Administrator}
	accounts := account.NewTable([]*account.Login{{User: alice}}, []*account.Group{{Name: "g", GID: 7}})
	host := &Host{Name: "S", Shares: []string{"data"}, Accounts: &accounts}
	f.Fuzz(func(t *testing.T, number uint8, stub []byte) {
		_ = Open("srvsvc").Write(host, stub)
		for uuid := range interfaces {
			p := Open("lsarpc")
			for _, m := range [][]byte{
				message(bind, "12345678\x01\x00\x00\x00\x00\x00\x01\x00", uuid, "vers", ndrSyntax),
				message(request, "hint\x00\x00", string([]byte{number, 0}), string(stub[:min(len(stub), 60_000)])),
			} {
				if err := p.Write(host, m); err != nil || len(p.output) == 0 {
					t.Fatalf("there is no answer: %v", err)
				}
				p.output = nil
			}
		}
	})
}

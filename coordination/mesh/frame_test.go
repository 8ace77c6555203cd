package mesh

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/nasd-project/nasd/coordination/topology"
)

// An application is the only message that is read from a stranger.
func FuzzApplication(f *testing.F) {
	var seed bytes.Buffer
	_ = writeFrame(&seed, &application{Node: topology.Node{Address: netip.MustParseAddrPort("[::1]:7481"), Roles: topology.AllRoles, Ticket: "t"}})
	f.Add(seed.Bytes())
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second application
		if readFrame(bytes.NewReader(frame), maxApplicationSize, &first) != nil {
			return
		}
		var again bytes.Buffer
		_ = writeFrame(&again, &first)
		if err := readFrame(&again, maxFrame, &second); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

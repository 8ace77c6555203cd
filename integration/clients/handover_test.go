//go:build clients

package clients

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/admin"
)

// A client that waits for a reply sends nothing, so it notices that its address has moved only if it is told.
func TestAHeadThatHasJustStartedWakesTheClientsOfTheAddressThatItTakes(t *testing.T) {
	current := rig.Current(t)
	cluster := fleet.Start(t, fleet.Machines(t), current, current, current)
	witness, head := cluster.Node(1), cluster.Node(3)
	for _, address := range []string{"192.0.2.100/24", "192.0.2.101/24", "192.0.2.102/24"} {
		witness.Run("address", "add", address)
	}
	witness.Await("the addresses are spread", rig.Spread)
	isHeads := func(a admin.AddressStatus) bool { return a.Holder == head.Address }

	for range 3 {
		rig.Check(t, head.Process.End(syscall.SIGTERM))
		status := witness.Await("the others serve every address", func(s admin.Status) bool {
			return !slices.ContainsFunc(s.Addresses, func(a admin.AddressStatus) bool { return isHeads(a) || !a.Holder.IsValid() })
		})
		silent := map[netip.Prefix]net.Conn{}
		for _, a := range status.Addresses {
			conn, err := (&net.Dialer{KeepAlive: -1}).Dial("tcp", netip.AddrPortFrom(a.Address.Addr(), 2049).String())
			rig.Check(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			silent[a.Address] = conn
		}

		head.Start()
		status = witness.Await("the addresses are spread", rig.Spread)
		conn := silent[status.Addresses[slices.IndexFunc(status.Addresses, isHeads)].Address]
		rig.Check(t, conn.SetReadDeadline(time.Now().Add(10*time.Second)))
		if _, err := conn.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the client was not told that its connection has gone")
		}
	}
}

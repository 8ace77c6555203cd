package integration

import (
	"fmt"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// frameOf reads a frame, and checks that it answers a run of requests with these statuses.
func (d drive) frameOf(first uint64, want ...smb3.Status) []smb3.Reply {
	d.t.Helper()
	replies := d.Frame()
	var got []smb3.Status
	for _, r := range replies {
		got = append(got, r.Status)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		d.t.Fatalf("a frame has %v, and should have %v", got, want)
	}
	for i, r := range replies {
		rig.Equal(d.t, "the message ID", r.ID(), first+uint64(i))
	}
	return replies
}

// twoClients has alice on one head twice.
func twoClients(t *testing.T) (a, b drive) {
	t.Helper()
	n, a, _ := mapped(t)
	return a, drive{n.Map("alice", "data"), t}
}

// inChain is the file of the request before.
var inChain smb3.File

func TestAChainThatBreaksALeaseMidwayIsAnsweredInOneFrame(t *testing.T) {
	holder, mac := twoClients(t)
	for name, rest := range map[string][]smb3.Request{
		"a": {inChain.Set(infoFile, 10, 0, renameTo("a2")), inChain.Close()},
		"b": {inChain.Set(infoFile, 10, 0, renameTo("b2"))},
		"c": {inChain.Set(infoFile, 13, 0, smb3.Body{1}), inChain.Close()},
		"d": {inChain.Close(), smb3.Create{Name: "d", Disposition: smb3.Open, Denies: 7}.Request(), inChain.Close()},
	} {
		f := holder.open(leased(name, cacheReads|cacheHandle))
		chain := smb3.Chain(append([]smb3.Request{opening(name, smb3.Delete)}, rest...)...)
		id := mac.Send(chain...)
		holder.Break()
		holder.do(f.Close())
		for _, r := range mac.frameOf(id, make([]smb3.Status, len(chain))...) {
			rig.Equal(t, "the credits", r.Credits(), 64)
		}
	}
}

func TestASlowChainIsNotParted(t *testing.T) {
	holder, mac := twoClients(t)
	f := holder.open(leased("f", cacheReads|cacheHandle))
	id := mac.Send(smb3.Chain(opening("f", smb3.Delete), inChain.Set(infoFile, 10, 0, renameTo("g")), inChain.Close())...)
	holder.Break()
	mac.Timeout = 2500 * time.Millisecond // A request that is alone is pending after 2 s.
	mac.frameOf(id)
	mac.Timeout = time.Minute
	holder.do(f.Close())
	mac.frameOf(id, 0, 0, 0)
}

func TestAChainsFirstRequestIsPendingInAFrameOfItsOwn(t *testing.T) {
	holder, mac := twoClients(t)
	holder.open(leased("f", cacheAll))
	id := mac.Send(smb3.Chain(opening("f", smb3.Read), inChain.Query(infoFile, 4, 0), inChain.Close())...)
	rig.Equal(t, "the interim reply's credits", mac.frameOf(id, smb3.Pending)[0].Credits(), 64)
	holder.do(smb3.Acknowledge(holder.Break()))
	rig.Equal(t, "the final reply's credits", mac.frameOf(id, 0, 0, 0)[0].Credits(), 0)

	holder.open(leased("g", cacheAll))
	id = mac.Send(smb3.Chain(opening("g", smb3.Read), inChain.Close())...)
	mac.frameOf(id, smb3.Pending)
	mac.Cancel(id)
	mac.frameOf(id, smb3.Cancelled, smb3.Cancelled)
}

func TestALastRequestThatMayWaitForEverIsPendingAfterTheOtherReplies(t *testing.T) {
	holder, client := twoClients(t)
	holder.do(holder.open(smb3.Create{Name: "f"}).Lock(0, 1, smb3.Exclusive))
	for name, wait := range map[string]smb3.Request{"f": inChain.Lock(0, 1, smb3.Exclusive), "": inChain.Notify(1000)} {
		id := client.Send(smb3.Chain(opening(name, smb3.Read), wait)...)
		client.frameOf(id, 0)
		interim := client.frameOf(id+1, smb3.Pending)[0]
		rig.Equal(t, "its related flag", interim.Whole.U32(16)&smb3.Related, 0)
		client.Cancel(id + 1)
		client.frameOf(id+1, smb3.Cancelled)
	}
}

func TestARequestThatWaitsMidwayCanBeCancelled(t *testing.T) {
	holder, client := twoClients(t)
	holder.open(leased("f", cacheReads|cacheHandle))
	id := client.Send(smb3.Chain(opening("f", smb3.Delete), inChain.Set(infoFile, 10, 0, renameTo("g")), inChain.Close())...)
	holder.Break()
	client.Cancel(id + 1)
	client.frameOf(id, 0, smb3.Cancelled, 0)
}

func TestAChainThatBreaksItsOwnLeaseGetsTheBreakFirst(t *testing.T) {
	_, client, _ := mapped(t)
	id := client.Send(leased("f", cacheAll).Request(), opening("f", smb3.Read))
	client.Timeout = 20 * time.Second // An unanswered break lapses after 35 s.
	acknowledgement := client.Send(smb3.Acknowledge(client.Break()))
	for _, id := range []uint64{acknowledgement, id, id + 1} {
		answers(t, 0, client.Last(id))
	}
}

func TestLongRepliesShareTheirChainsFrame(t *testing.T) {
	_, mac, _ := mapped(t)
	const reads, size = 40, 1 << 16
	mac.put("f", string(rig.Noise(1, size)))
	chain := []smb3.Request{opening("f", smb3.Read)}
	for range reads {
		chain = append(chain, inChain.Read(0, size))
	}
	chain = smb3.Chain(append(chain, inChain.Close())...)
	mac.frameOf(mac.Send(chain...), make([]smb3.Status, len(chain))...)
}

func TestChainsThatWaitForALockDoNotKeepTheirBuffers(t *testing.T) {
	n, a, _ := mapped(t)
	b := drive{n.Map("alice", "data"), t}
	a.put("f", string(make([]byte, 32<<10)))
	a.do(a.open(smb3.Create{Name: "l"}).Lock(0, 1, smb3.Exclusive))
	f, l := b.open(smb3.Create{Name: "f"}), b.open(smb3.Create{Name: "l"})
	for range 16 {
		b.Send(f.Read(0, 32<<10), l.Lock(0, 1, smb3.Exclusive), f.Flush())
	}
	b.do(f.Read(0, 32<<10))
}

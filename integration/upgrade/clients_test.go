//go:build upgrade

package upgrade

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/fleet"
	"github.com/nasd-project/nasd/integration/internal/rig"
)

// The clients' user, and their shares. The second is continuously available.
const (
	loadUser        = "loader"
	loadShare       = "load"
	persistentShare = "disks"
)

// startLoad starts a client of each kind. To load a cluster in a new way, add one here.
func startLoad(t *testing.T, cluster *fleet.Fleet) *load {
	t.Helper()
	n := cluster.Node(1)
	n.AddUser(loadUser, 1500)
	n.Run("share", "add", loadShare, "--no-root-squash")
	n.Run("share", "add", persistentShare, "--continuously-available")
	heads := clientAddresses(cluster)
	head := func(i int) netip.Addr { return heads[i%len(heads)] }

	l := newLoad(t)
	l.add("the NFS model", newModelClient(t, head(0)))
	l.add("the NFS copier", &copier{files: newNFSFiles(t, head(1))})
	l.add("the SMB copier", &copier{files: newDrive(t, head(2), loadUser, loadShare)})
	l.add("the persistent SMB handle", newHandleHolder(t, head(0)))
	l.awaitProgress()
	return l
}

// clientAddresses gives a cluster a floating address for each head. A single node has only its own.
func clientAddresses(cluster *fleet.Fleet) (addresses []netip.Addr) {
	n := cluster.Node(1)
	if len(cluster.Nodes) == 1 {
		return []netip.Addr{n.Address}
	}
	for i := range cluster.Nodes {
		octets := n.Address.As4()
		octets[3] = byte(200 + i)
		address := netip.AddrFrom4(octets)
		n.Run("address", "add", netip.PrefixFrom(address, 8).String())
		addresses = append(addresses, address)
	}
	n.Await("the addresses are spread", rig.Spread)
	return addresses
}

// copier overwrites a few files in turn, so that objects die too, and reads back the oldest after each.
type copier struct {
	files   files
	written int
}

// files is a directory, through one protocol. A put returns once the data is stable.
type files interface {
	put(name string, data []byte) error
	get(name string) ([]byte, error)
}

const keptFiles = 32

// nthFile has sizes for inline data, a small object and several pieces. A name gets each in turn.
func nthFile(n int) (name string, data []byte) {
	sizes := []int{100, 4096, 5000, 70_000, 300_000}
	return fmt.Sprint(n % keptFiles), rig.Noise(uint64(n), sizes[n%len(sizes)])
}

func (c *copier) step() error {
	if err := c.files.put(nthFile(c.written)); err != nil {
		return err
	}
	c.written++
	return c.compare(c.oldest())
}

func (c *copier) oldest() int { return max(c.written-keptFiles, 0) }

func (c *copier) compare(n int) error {
	name, want := nthFile(n)
	got, err := c.files.get(name)
	if err == nil && !bytes.Equal(got, want) {
		return fmt.Errorf("file %s has %d bytes that are not the %d that were written", name, len(got), len(want))
	}
	return err
}

func (c *copier) verify() error {
	for n := c.oldest(); n < c.written; n++ {
		if err := c.compare(n); err != nil {
			return err
		}
	}
	return nil
}

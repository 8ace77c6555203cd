// Package victim is a node in a process of its own, whose disk, links and clock
// belong to the test that started it. The node itself is the real one.
//
// Locking: everything is safe for concurrent use.
package victim

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/nasd/node"
)

// Each victim has an address of its own, so the ports are fixed.
const (
	NFSPort     = 22049
	SMBPort     = 20445
	WebPort     = 27480
	clusterPort = 27481
)

// ExitUnplugged is the status of a process that has lost its disk.
const ExitUnplugged = 3

// Orders are lines of JSON on the standard input. The first starts the node, and the others change its conditions.
type Orders struct {
	Dir    string
	Listen netip.Addr
	Join   string
	// Format is the one that it founds its cluster with.
	Format wire.Format

	Links map[id.Node]Link
	// Skew is how far its wall clock is ahead.
	Skew time.Duration
}

// SetSkew is nil unless the program was built with a clock that can be set.
var SetSkew func(time.Duration)

// Run runs the node until it fails or gets SIGTERM. Its disk is at the other end of descriptor 3.
func Run() error {
	var current atomic.Pointer[Orders]
	in := json.NewDecoder(os.Stdin)
	readOrders := func() {
		var next Orders
		if err := in.Decode(&next); err != nil {
			os.Exit(ExitUnplugged)
		}
		current.Store(&next)
		if next.Skew != 0 || SetSkew != nil {
			SetSkew(next.Skew)
		}
	}
	readOrders()
	first := current.Load()
	go func() {
		for {
			readOrders()
		}
	}()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	n, err := node.Start(ctx, node.Config{
		DataDir:        first.Dir,
		Listen:         first.Listen,
		Join:           first.Join,
		FoundingFormat: first.Format,
		Log:            slog.New(slog.NewTextHandler(os.Stderr, nil)),
		NFSPort:        NFSPort,
		SMBPort:        SMBPort,
		WebPort:        WebPort,
		ClusterPort:    clusterPort,

		// Small caches and short delays have reads go to the disks, and repair and scrubbing run all the time.
		WriteBuffer:   16 << 20,
		ReadCache:     2 << 20,
		SmallCache:    1 << 20,
		MetadataCache: 8 << 20,
		CachePolicy:   evict.WLFRU,
		RepairAfter:   2 * time.Second,
		ScrubInterval: 10 * time.Second,

		Files: newRemoteFS(os.NewFile(3, "disk")),
		Intercept: func(from id.Node, conn net.Conn) net.Conn {
			return &faultyConn{Conn: conn, link: func() Link { return current.Load().Links[from] }}
		},
	})
	if err != nil {
		return err
	}
	fmt.Println("ready")
	select {
	case err = <-n.Failed():
		return err
	case <-ctx.Done():
		return n.Stop(context.Background())
	}
}

package node

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/metric"
	"github.com/nasd-project/nasd/ops/admin"
	"github.com/nasd-project/nasd/ops/dashboard"
)

func (n *Node) startAdmin(context.Context) error {
	n.declareMetrics()
	n.admin.Answer(admin.Self{Report: n.report, Clients: n.clients, Heat: n.heat})
	n.admin.AnswerRestarts(admin.Restarter{Check: n.checkRestart, Restart: n.restart})
	n.mesh.AdmitGuests(n.router.Enlist)
	n.background(n.admin.Steward)
	n.background(n.admitClients)
	socket, err := admin.Listen(n.config.DataDir)
	if err != nil {
		return err
	}
	n.serveHTTP(socket, n.admin.Handler())
	n.serveHTTP(n.web, dashboard.Handler(n.admin))
	return nil
}

func (n *Node) serveHTTP(listener net.Listener, handler http.Handler) {
	n.supervise(func(ctx context.Context) error {
		server := &http.Server{
			Handler:           handler,
			ReadHeaderTimeout: 10 * time.Second,
			IdleTimeout:       time.Minute,
			MaxHeaderBytes:    16 << 10,
			BaseContext:       func(net.Listener) context.Context { return ctx },
			ErrorLog:          slog.NewLogLogger(n.env.Log.Handler(), slog.LevelDebug),
		}
		failed := make(chan error, 1)
		go func() { failed <- server.Serve(listener) }()
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
		}
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = server.Shutdown(grace) // A browser may hold a connection open.
		return server.Close()
	})
}

func (n *Node) heat() map[id.Inode]float64 {
	if n.ranks == nil {
		return nil
	}
	return n.ranks.Heat()
}

func (n *Node) declareMetrics() {
	m := n.env.Metrics
	m.AddProcess()
	m.Gauges("build_info", "One, with the node's ID and release.", []string{"node", "version"}, func(emit metric.Emit) {
		emit(1, fmt.Sprint(n.mesh.Self), n.config.Version)
	})
	m.Gauge("etcd_up", "Whether the node has its lease in etcd.", func() float64 { return metric.Bool(n.cluster.Leased()) })
	m.Gauge("map_version", "The version of the newest map that it has seen.", func() float64 { return float64(n.cluster.Map().Version) })
	m.Gauge("disk_size_bytes", "All the room for objects on this node's disk.", func() float64 { return float64(n.disk.Usage().Total) })
	m.Gauge("disk_free_bytes", "The free room for objects on this node's disk.", func() float64 { return float64(n.disk.Usage().Free) })
	if !n.IsHead() {
		return
	}
	m.Gauge("floating_addresses", "The floating addresses that this head holds.", func() float64 {
		return float64(len(n.addresses.Load().Held()))
	})
	m.Gauges("clients", "Its NFS clients with a TCP connection, and its SMB sessions.", []string{"protocol"}, func(emit metric.Emit) {
		emit(float64(len(n.nfs.Clients())), "nfs")
		emit(float64(len(n.smb.Load().Sessions())), "smb")
	})
}

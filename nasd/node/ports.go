package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/datadir"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/nasd/internal/portuse"
	"github.com/nasd-project/nasd/ops/dashboard"
)

// rpcbindSocket is where the system's rpcbind takes registrations.
const rpcbindSocket = "/run/rpcbind.sock"

// portSetting is a port that the node binds.
type portSetting struct {
	flag      string
	port      *uint16
	protocols []portuse.Protocol
}

func (n *Node) portSettings() []portSetting {
	tcp := []portuse.Protocol{portuse.TCP}
	both := []portuse.Protocol{portuse.TCP, portuse.UDP}
	settings := []portSetting{
		{"--cluster-port", &n.config.ClusterPort, tcp},
		{"--web-port", &n.config.WebPort, tcp},
	}
	if !n.IsHead() {
		return settings
	}
	return append(settings,
		portSetting{"--nfs-port", &n.config.NFSPort, both},
		portSetting{"--portmap-port", &n.config.PortmapPort, both},
		portSetting{"--smb-port", &n.config.SMBPort, tcp},
	)
}

func (n *Node) checkPortsDiffer(context.Context) error {
	flags := map[uint16]string{}
	for _, s := range n.portSettings() {
		if other, used := flags[*s.port]; used && *s.port != 0 {
			return fmt.Errorf("%s and %s are both %d; give each a port of its own", other, s.flag, *s.port)
		}
		flags[*s.port] = s.flag
	}
	return nil
}

// bind takes the ports, which are the likeliest things to be refused, before anything is joined or founded.
func (n *Node) bind(context.Context) error { return n.bindPorts(n.dir) }

// bindPorts keeps the dashboard's certificate in a directory, if it is given one.
func (n *Node) bindPorts(keep *datadir.Dir) (err error) {
	c := n.config
	if n.IsHead() {
		if err := n.bindHead(); err != nil {
			return err
		}
	}
	n.listener, err = mesh.Bind(netip.AddrPortFrom(c.Listen, c.ClusterPort))
	if err != nil {
		return err
	}
	n.closeSocketOnStop(n.listener)
	addr, err := n.advertised()
	if err != nil {
		return err
	}
	n.address = netip.AddrPortFrom(addr, portOf(n.listener))
	n.web, err = dashboard.Bind(dashboard.Config{
		Address:    netip.AddrPortFrom(c.Listen, c.WebPort),
		Advertised: addr,
		Dir:        keep,
		CertFile:   c.WebCert,
		KeyFile:    c.WebKey,
		Now:        c.Now,
	})
	if err != nil {
		return err
	}
	n.closeSocketOnStop(n.web)
	return nil
}

func (n *Node) bindHead() (err error) {
	c := n.config
	n.sockets, err = nfs.Listen(c.Listen, c.NFSPort, c.PortmapPort)
	if err != nil {
		return err
	}
	n.sockets.ClientPortmap = cmp.Or(c.ClientPortmap, n.sockets.ClientPortmap)
	n.closeOnStop(func() error {
		n.sockets.Close()
		return nil
	})
	n.smbSocket, err = smb.Listen(c.Listen, c.SMBPort)
	if err != nil {
		return err
	}
	n.closeSocketOnStop(n.smbSocket)
	return nil
}

func portOf(listener *net.TCPListener) uint16 {
	return listener.Addr().(*net.TCPAddr).AddrPort().Port()
}

func (n *Node) closeSocketOnStop(socket net.Listener) {
	n.closeOnStop(func() error {
		_ = socket.Close() // Its server may have closed it.
		return nil
	})
}

// tryPorts is bind for Check. A port that only the running node holds will be free when
// it is needed, so any free one is bound in its place, which still tries the address.
func (n *Node) tryPorts(ctx context.Context) error {
	c := &n.config
	table, err := portuse.Read(c.DataDir)
	if err != nil {
		return fmt.Errorf("cannot see which ports are in use: %w", err)
	}
	if n.IsHead() && c.SMBPort == smb.StandardPort && !mayBind(c.Listen, c.SMBPort) {
		c.SMBPort = smb.FallbackPort // as smb.Listen would choose
	}
	if n.IsHead() && c.PortmapPort == nfs.StandardPortmapPort && rpcbindRuns() {
		if err := n.checkRPCBind(ctx, table); err != nil {
			return err
		}
		c.PortmapPort = 0 // nfs.Listen would register with it, and then withdraw the running node's entries too.
	}
	for _, s := range n.portSettings() {
		if table.Held(*s.port) && !table.Taken(netip.AddrPortFrom(c.Listen, *s.port), s.protocols...) {
			*s.port = 0
		}
	}
	return n.bindPorts(nil)
}

// mayBind reports whether this process has the right to a port, whether or not it is in use.
func mayBind(addr netip.Addr, port uint16) bool {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
	if err == nil {
		_ = listener.Close()
	}
	return !errors.Is(err, syscall.EACCES)
}

func rpcbindRuns() bool {
	conn, err := net.DialTimeout("unix", rpcbindSocket, time.Second)
	return err == nil && conn.Close() == nil
}

// checkRPCBind says why the system's rpcbind would not list the node, where that stops a start.
func (n *Node) checkRPCBind(ctx context.Context, table portuse.Table) error {
	c := n.config
	at := netip.AddrPortFrom(c.Listen, c.PortmapPort)
	if !table.Taken(at, portuse.TCP) || !mayBind(c.Listen, c.PortmapPort) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	listed, _ := remote.Port(ctx, at) // It is zero unless NFS is listed.
	if listed == 0 || listed == c.NFSPort || table.Held(listed) {
		return nil
	}
	return fmt.Errorf("the system's rpcbind lists another NFS server, on port %d; stop that one, or go without by --portmap-port 0", listed)
}

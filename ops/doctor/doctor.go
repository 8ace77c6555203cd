// Package doctor tries a cluster as its clients would, and says what to fix.
//
// Locking: an examination belongs to one goroutine.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/nasd-project/nasd/dataplane/object"
	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	// maxSkew is for clients. The cluster tolerates far more, but programs such as make compare the times of files.
	maxSkew = time.Second
	// lowSpace is the fraction of a disk or a quota that should stay free.
	lowSpace = 0.1
)

// Result is how a check went.
type Result string

// The results. Only Failed makes `nasd doctor` exit with an error.
const (
	OK      Result = "ok"
	Warning Result = "warning"
	Failed  Result = "failed"
)

// Finding is an entry of `nasd doctor --json`.
type Finding struct {
	Result  Result `json:"result"`
	Check   string `json:"check"`
	Subject string `json:"subject"`
	Detail  string `json:"detail"`
	Fix     string `json:"fix"`
}

type examination struct {
	node     *admin.Client
	status   admin.Status
	findings []Finding
}

// Examine runs every check from this machine. It makes a temporary share and user.
func Examine(ctx context.Context, node *admin.Client) ([]Finding, error) {
	status, err := node.Status(ctx)
	if err != nil {
		return nil, err
	}
	x := &examination{node: node, status: status}
	x.health()
	x.upgrade()
	x.replicas()
	x.space()
	err = cmp.Or(x.peers(ctx), x.shares(ctx))
	x.ports(ctx)
	x.protocols(ctx)
	return x.findings, cmp.Or(ctx.Err(), err)
}

func (x *examination) add(result Result, check, subject, detail, fix string) {
	x.findings = append(x.findings, Finding{result, check, subject, detail, fix})
}

// passIfClear passes a check if nothing has been found against it.
func (x *examination) passIfClear(check, detail string) {
	if !slices.ContainsFunc(x.findings, func(f Finding) bool { return f.Check == check }) {
		x.add(OK, check, "cluster", detail, "")
	}
}

func nameOf(n admin.NodeStatus) string { return fmt.Sprintf("node %d (%v)", n.ID, n.Address) }

func (x *examination) health() {
	versions := map[string]bool{}
	for _, n := range x.status.Nodes {
		if n.Up {
			versions[n.Version] = true
		} else {
			fix := fmt.Sprintf("start nasd there, or if it is gone for good run `nasd node remove %d`", n.ID)
			x.add(Failed, "health", nameOf(n), "it is down", fix)
		}
	}
	result := Warning
	if x.status.Health == admin.Unavailable {
		result = Failed
	}
	for _, problem := range x.status.Problems {
		if !strings.Contains(problem, " is down: ") {
			x.add(result, "health", "cluster", problem, "start any node that is down; `nasd status` shows repair as it goes on")
		}
	}
	if len(versions) > 1 {
		detail := fmt.Sprint("the nodes run ", slices.Sorted(maps.Keys(versions)))
		x.add(Warning, "health", "cluster", detail, "install one release on all, and run `nasd node restart --all`")
	}
	x.passIfClear("health", fmt.Sprintf("every node is up; copies of each object: %d", x.status.Copies.Target))
}

func (x *examination) space() {
	const fix = "delete files, run `nasd trash empty`, or join another node"
	for _, n := range x.status.Nodes {
		switch c := n.Capacity; {
		case c.Total == 0:
		case c.Free < object.MaxSize:
			x.add(Failed, "space", nameOf(n), "its disk is full", fix)
		case float64(c.Free) < lowSpace*float64(c.Total):
			detail := fmt.Sprintf("only %s of %s is free", humanize.IBytes(c.Free), humanize.IBytes(c.Total))
			x.add(Warning, "space", nameOf(n), detail, fix)
		}
	}
	x.passIfClear("space", humanize.IBytes(x.status.Capacity.Free)+" is free")
}

func (x *examination) peers(ctx context.Context) error {
	outlooks, err := x.node.Inspect(ctx)
	for _, o := range outlooks {
		subject := fmt.Sprint("node ", o.Node)
		if o.Ahead.Abs() > maxSkew {
			detail := fmt.Sprintf("its clock is %+.1f s from this machine's", o.Ahead.Seconds())
			x.add(Warning, "clocks", subject, detail, "run NTP on every node")
		}
		for _, n := range x.status.Nodes {
			if n.Up && slices.Contains(o.Unheard, n.ID) {
				const fix = "open the cluster port, by default TCP 7481, between all nodes"
				x.add(Failed, "ports", subject, "it cannot reach "+nameOf(n), fix)
			}
		}
	}
	x.passIfClear("clocks", fmt.Sprint("all are within ", maxSkew))
	return err
}

func (x *examination) shares(ctx context.Context) error {
	shares, err := x.node.Shares(ctx)
	for _, s := range shares {
		admitsOthers := slices.ContainsFunc(s.Allow, func(p netip.Prefix) bool { return !p.Addr().IsLoopback() })
		if !admitsOthers && !x.status.Nodes[0].Address.IsLoopback() {
			x.add(Warning, "shares", s.Name, "no other machine may mount it", fmt.Sprintf("run `nasd share set %s --add-allow CIDR`", s.Name))
		}
	}
	if err != nil || x.status.Health == admin.Unavailable {
		return err
	}
	usage, err := x.node.Usage(ctx)
	nearly := func(used, quota uint64) bool { return quota > 0 && float64(used) > (1-lowSpace)*float64(quota) }
	for _, u := range usage {
		if nearly(u.Bytes, u.Quota) || nearly(u.Files, u.QuotaFiles) {
			fix := fmt.Sprintf("delete files, or raise that with `nasd share set %s`", u.Name)
			x.add(Warning, "shares", u.Name, "it is at or near its quota", fix)
		}
	}
	x.passIfClear("shares", "none is near a quota or closed to its network")
	return err
}

func (x *examination) ports(ctx context.Context) {
	for _, n := range x.status.Nodes {
		if !n.Up {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, tryTimeout)
		x.webPort(ctx, n)
		x.clientPorts(ctx, n)
		cancel()
	}
	x.passIfClear("ports", "every node answers on the standard ones")
}

func (x *examination) webPort(ctx context.Context, n admin.NodeStatus) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(n.Address, n.Ports.Web).String())
	if err != nil {
		x.add(Warning, "ports", nameOf(n), "its dashboard does not answer: "+err.Error(), firewallFix(n.Ports.Web))
		return
	}
	_ = conn.Close()
}

func (x *examination) clientPorts(ctx context.Context, n admin.NodeStatus) {
	const privilege = "run it as root or with CAP_NET_BIND_SERVICE, and without other ports in its settings"
	switch p := n.Ports; {
	case p.NFS == 0:
		return
	case !p.Discoverable:
		x.add(Warning, "ports", nameOf(n), fmt.Sprintf("NFS clients must be told the port %d", p.NFS), privilege)
	case !p.Locks:
		const detail = "NFS clients cannot lock, as the system's rpcbind lists another lock manager"
		x.add(Warning, "ports", nameOf(n), detail, "stop rpcbind and rpc.statd there")
	default:
		port, err := remote.Port(ctx, netip.AddrPortFrom(n.Address, remote.PortmapPort))
		if err != nil || port != p.NFS {
			fix := firewallFix(remote.PortmapPort) + "; if rpcbind was restarted there, restart nasd"
			x.add(Failed, "ports", nameOf(n), "its portmapper does not lead to NFS", fix)
		}
	}
	if n.Ports.SMB != smb.StandardPort {
		detail := fmt.Sprintf("SMB is on port %d, which most versions of Windows cannot use", n.Ports.SMB)
		x.add(Warning, "ports", nameOf(n), detail, privilege)
	}
}

func firewallFix(port uint16) string { return fmt.Sprintf("open TCP port %d in the firewall", port) }

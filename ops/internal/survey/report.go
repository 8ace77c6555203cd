package survey

import (
	"context"
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/metadata/rank"
)

const (
	// countTimeout is how long a node may take to count its objects afresh.
	countTimeout  = 2 * time.Second
	answerTimeout = 2 * countTimeout
)

// Report is what a node says of itself. Other releases read it as JSON, so its fields keep their names.
type Report struct {
	Version string
	// Leased means that it has its lease in etcd.
	Leased  bool
	Started time.Time
	Ports   Ports
	Ranks   []rank.Status
	// Objects is nil without the store role.
	Objects *server.Progress
	// Etcd is nil unless the node leads the embedded etcd.
	Etcd *etcd.Members
	// Held are its floating addresses.
	Held []netip.Addr
	// Troubles say why it could not hold others.
	Troubles map[netip.Addr]string

	// NewestFormat is that of its program, and Format that of its data directory. A program of format 1 reports neither.
	NewestFormat, Format wire.Format
	// OldGuests are its guests whose programs are older than its own.
	OldGuests []id.Node
	// Withheld are the shares that it is a head for, and does not serve because it cannot enforce their restrictions.
	Withheld []string
}

// Ports are where a node serves.
type Ports struct {
	NFS          uint16 `json:"nfs"`
	SMB          uint16 `json:"smb"`
	Web          uint16 `json:"web"`
	Discoverable bool   `json:"nfs_discoverable"`
	Locks        bool   `json:"nfs_locks"`
}

// Newest returns the newest format that the node handles.
func (r *Report) Newest() wire.Format { return max(r.NewestFormat, wire.Format1) }

var getReport = NewQuestion[*Report]("admin/report")

// Answer has this node take part in surveys.
func Answer(m *mesh.Mesh, report func(context.Context) *Report) {
	getReport.Answer(m, func(ctx context.Context) *Report {
		ctx, cancel := context.WithTimeout(ctx, countTimeout)
		defer cancel()
		return report(ctx)
	})
}

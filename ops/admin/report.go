package admin

import (
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination/etcd"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/server"
	"github.com/nasd-project/nasd/metadata/rank"
	"github.com/nasd-project/nasd/ops/internal/survey"
)

// Report is what a node says of itself.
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

// Ports are where a node serves. Those of NFS and SMB are zero unless it is a head.
type Ports struct {
	NFS uint16 `json:"nfs"`
	SMB uint16 `json:"smb"`
	Web uint16 `json:"web"`
	// Discoverable means that NFS clients need not be told the port.
	Discoverable bool `json:"nfs_discoverable"`
	// Locks means that NFS clients can find the lock manager.
	Locks bool `json:"nfs_locks"`
}

// forSurvey returns the report as it is sent. A released type cannot move to another package, so there are two.
func (r *Report) forSurvey() *survey.Report {
	return &survey.Report{
		Version:      r.Version,
		Leased:       r.Leased,
		Started:      r.Started,
		Ports:        survey.Ports(r.Ports),
		Ranks:        r.Ranks,
		Objects:      r.Objects,
		Etcd:         r.Etcd,
		Held:         r.Held,
		Troubles:     r.Troubles,
		NewestFormat: r.NewestFormat,
		Format:       r.Format,
		OldGuests:    r.OldGuests,
		Withheld:     r.Withheld,
	}
}

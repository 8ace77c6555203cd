package admin

import (
	"context"
	"encoding/json"
	"net/netip"
	"sync"
	"time"

	"github.com/nasd-project/nasd/coordination"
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
	reportTimeout = 2 * countTimeout
)

// Report is what a node says of itself.
type Report struct {
	Version string
	Leased  bool
	Started time.Time
	Ports   Ports
	Ranks   []rank.Status
	// Objects is nil without the store role, and Etcd unless the node leads the embedded etcd.
	Objects *server.Progress
	Etcd    *etcd.Members
	// Held are its floating addresses, and Troubles why it could not hold others.
	Held     []netip.Addr
	Troubles map[netip.Addr]string
}

// Ports are where a node serves. Those of NFS and SMB are zero unless it is a head.
type Ports struct {
	NFS uint16 `json:"nfs"`
	SMB uint16 `json:"smb"`
	Web uint16 `json:"web"`
	// Discoverable means that NFS clients need not be told the port, and Locks that they can find the lock manager.
	Discoverable bool `json:"nfs_discoverable"`
	Locks        bool `json:"nfs_locks"`
}

// asJSON sends a value between nodes as JSON, so that releases can read each other's.
type asJSON[T any] struct{ Value T }

func (j *asJSON[T]) Fields(c *wire.Codec) {
	var text []byte
	if !c.Decoding() {
		text, _ = json.Marshal(j.Value) // Every field has a JSON form.
	}
	wire.Bytes(c, 1, &text)
	if c.Decoding() {
		c.Fail(json.Unmarshal(text, &j.Value))
	}
}

var getReport = mesh.NewMethod[mesh.None, asJSON[*Report]]("admin/report")

// Self is what a node can tell the others, and do for them.
type Self struct {
	Report  func(context.Context) *Report
	Clients func() []Connection
	// Heat returns the requests a second of the subtrees whose ranks it leads.
	Heat    func() map[id.Inode]float64
	Restart func() error
}

// Answer has a node answer the others.
func (s *Service) Answer(self Self) {
	getReport.Handle(s.Mesh, func(ctx context.Context, _ *mesh.None) (*asJSON[*Report], error) {
		ctx, cancel := context.WithTimeout(ctx, countTimeout)
		defer cancel()
		return &asJSON[*Report]{self.Report(ctx)}, nil
	})
	restart.Handle(s.Mesh, func(context.Context, *mesh.None) (*mesh.None, error) { return &mesh.None{}, self.Restart() })
	tell(s.Mesh, getClients, self.Clients)
	tell(s.Mesh, getHeat, self.Heat)
	tell(s.Mesh, getActivity, s.activity)
	tell(s.Mesh, getOutlook, s.outlook)
}

// inquiry is a call that asks a node for a T.
type inquiry[T any] = mesh.Method[mesh.None, asJSON[T], *mesh.None, *asJSON[T]]

func tell[T any](m *mesh.Mesh, q inquiry[T], answer func() T) {
	q.Handle(m, func(context.Context, *mesh.None) (*asJSON[T], error) { return &asJSON[T]{answer()}, nil })
}

// askAll returns the answers of the nodes that give one.
func askAll[T any](ctx context.Context, m *mesh.Mesh, q inquiry[T]) map[id.Node]T {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	var mu sync.Mutex
	var calls sync.WaitGroup
	answers := map[id.Node]T{}
	for _, n := range m.Map().Nodes {
		calls.Go(func() {
			if answer, err := q.Call(ctx, m, n.ID, &mesh.None{}); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[n.ID] = answer.Value
			}
		})
	}
	calls.Wait()
	return answers
}

// survey is the cluster at about one moment.
type survey struct {
	*coordination.State
	reports  map[id.Node]*Report
	silences map[id.Node]error
}

func (s *Service) survey(ctx context.Context) *survey {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	found := &survey{s.Cluster.State(), map[id.Node]*Report{}, map[id.Node]error{}}
	var mu sync.Mutex
	var calls sync.WaitGroup
	for _, n := range found.Map.Nodes {
		calls.Go(func() {
			report, err := getReport.Call(ctx, s.Mesh, n.ID, &mesh.None{})
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err == nil:
				found.reports[n.ID] = report.Value
			case !s.Mesh.Hears(n.ID):
				found.silences[n.ID] = s.Mesh.Silence(n.ID)
			default:
				found.silences[n.ID] = err
			}
		})
	}
	calls.Wait()
	return found
}

// surveyOnceOver surveys the cluster once a passing condition is over, or as it is when patience runs out.
func (s *Service) surveyOnceOver(ctx context.Context, passing func(*survey) bool, patience time.Duration) *survey {
	deadline := time.Now().Add(patience)
	for {
		v := s.survey(ctx)
		if !passing(v) || time.Now().After(deadline) || s.Mesh.Pause(ctx, 200*time.Millisecond) != nil {
			return v
		}
	}
}

func (v *survey) up(node id.Node) bool { return v.reports[node] != nil }

// replica returns the leader's view of a rank, or failing that any member's.
func (v *survey) replica(r id.Rank) (status rank.Status, leader id.Node) {
	for node, report := range v.reports {
		for _, found := range report.Ranks {
			if found.Rank != r || leader != 0 {
				continue
			}
			status = found
			if found.Leads {
				leader = node
			}
		}
	}
	return status, leader
}

// etcd returns the members of the embedded etcd, if it has a leader.
func (v *survey) etcd() *etcd.Members {
	for _, report := range v.reports {
		if report.Etcd != nil {
			return report.Etcd
		}
	}
	return nil
}

func (v *survey) objects(node id.Node) *server.Progress {
	if report := v.reports[node]; report != nil {
		return report.Objects
	}
	return nil
}

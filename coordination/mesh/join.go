package mesh

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/trust"
	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	joinTimeout        = 10 * time.Second
	maxApplicationSize = 4096
	maxApplications    = 16 // at once
	maxNodes           = 256
)

type application struct {
	Pass trust.Pass
	Node topology.Node
}

func (a *application) Fields(c *wire.Codec) {
	wire.Nested(c, 1, &a.Pass)
	wire.Binary(c, 2, &a.Node.Address)
	wire.Uint(c, 3, &a.Node.Roles)
	wire.Bytes(c, 4, &a.Node.Domain)
	wire.Uint(c, 5, &a.Node.Weight)
	wire.Bytes(c, 6, &a.Node.Ticket)
}

// Admission is what a new node gets from its cluster.
type Admission struct {
	Node  id.Node
	State []byte // a coordination.Snapshot
	// Etcd is the URLs of an external etcd, apart by commas.
	Etcd string
	// Seen is the applicant's address, as the cluster sees it.
	Seen    netip.Addr
	refusal string
}

// Fields implements wire.Message.
func (a *Admission) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &a.Node)
	wire.Bytes(c, 2, &a.State)
	wire.Bytes(c, 3, &a.Etcd)
	wire.Bytes(c, 4, &a.refusal)
	wire.Binary(c, 5, &a.Seen)
}

// ErrNoContact means that no node of a token's cluster answered at its addresses.
var ErrNoContact = errors.New("cannot join through any of the token's addresses; check that a node listens there, or get a new token")

// Enlister lends an ID to the guest with a ticket.
type Enlister func(ctx context.Context, ticket string) (id.Node, error)

// AdmitGuests has AdmitNodes admit guests too.
func (m *Mesh) AdmitGuests(enlist Enlister) { m.enlist.Store(&enlist) }

// Join asks the token's cluster to admit a node, or a guest if self has only a ticket.
func Join(ctx context.Context, token trust.Token, self topology.Node) (Admission, error) {
	var failures []error
	for _, contact := range token.Contacts {
		admission, err := apply(ctx, contact, &token, self)
		switch {
		case err != nil:
			failures = append(failures, fmt.Errorf("%v: %w", contact, err))
		case admission.refusal != "":
			return admission, fmt.Errorf("cannot join: %s", admission.refusal)
		default:
			return admission, nil
		}
	}
	return Admission{}, fmt.Errorf("%w: %w", ErrNoContact, errors.Join(failures...))
}

func apply(ctx context.Context, contact netip.AddrPort, token *trust.Token, self topology.Node) (admission Admission, err error) {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: handshakeTimeout}, Config: offerFormats(token.Client(string(joinService)))}
	conn, err := dialer.DialContext(ctx, "tcp", contact.String())
	if err != nil {
		return admission, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	err = exchange(conn, joinTimeout+handshakeTimeout, &application{token.Pass, self}, &admission)
	return admission, err
}

// AdmitNodes answers Join until ctx ends, and tells new nodes of an external etcd.
func (m *Mesh) AdmitNodes(ctx context.Context, etcd string) {
	listener := m.Listen(joinService)
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	var group errgroup.Group
	group.SetLimit(maxApplications)
	for conn := range connections(listener) {
		group.Go(func() error {
			m.answerApplication(ctx, conn, etcd)
			return nil
		})
	}
	_ = group.Wait()
}

func (m *Mesh) answerApplication(ctx context.Context, conn net.Conn, etcd string) {
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	defer conn.Close()
	var a application
	if conn.SetDeadline(time.Now().Add(handshakeTimeout)) != nil || readFrame(conn, maxApplicationSize, &a) != nil {
		return
	}
	var admission Admission
	if node, err := m.enrol(ctx, &a, agreedFormat(conn.(*tls.Conn))); err != nil {
		m.refusals.log(m.Env.Log, conn.RemoteAddr(), err)
		admission.refusal = err.Error()
	} else {
		seen := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
		admission = Admission{Node: node, State: m.Cluster.State().Snapshot().Encode(), Etcd: etcd, Seen: seen}
		if node.Guest() {
			m.Env.Log.Info("a guest has connected", "node", node, "address", seen)
		} else {
			m.Env.Log.Info("a node has joined", "node", node, "address", a.Node.Address, "roles", a.Node.Roles)
		}
	}
	if conn.SetDeadline(time.Now().Add(handshakeTimeout)) == nil {
		_ = writeFrame(conn, &admission) // The node applies again.
	}
}

// enrol gives an ID to an applicant whose program has a newest format.
func (m *Mesh) enrol(ctx context.Context, a *application, newest wire.Format) (node id.Node, err error) {
	if err := m.Cluster.Authority.CheckPass(a.Pass, m.Env.Now()); err != nil {
		return 0, err
	}
	if err := m.Cluster.State().VetProgram(newest); err != nil {
		return 0, err
	}
	if a.Node == (topology.Node{Ticket: a.Node.Ticket}) {
		return m.enlistGuest(ctx, a.Node.Ticket)
	}
	err = m.Cluster.Admit(ctx, newest, func(members *topology.Map) error {
		if i := slices.IndexFunc(members.Nodes, func(n topology.Node) bool { return n.Ticket == a.Node.Ticket }); i >= 0 && a.Node.Ticket != "" {
			node = members.Nodes[i].ID
			return nil
		}
		if err := m.vet(members, &a.Node); err != nil {
			return err
		}
		node = members.Add(a.Node)
		return nil
	})
	if ctx.Err() != nil {
		err = errors.New("the cluster's etcd does not answer; see `nasd status` on one of its nodes")
	}
	return node, err
}

func (m *Mesh) enlistGuest(ctx context.Context, ticket string) (node id.Node, err error) {
	for m.enlist.Load() == nil && ctx.Err() == nil { // The node is starting.
		_ = m.Pause(ctx, 10*time.Millisecond)
	}
	if ctx.Err() == nil {
		node, err = (*m.enlist.Load())(ctx, ticket)
	}
	if ctx.Err() != nil {
		err = errors.New("the cluster's metadata does not answer; see `nasd status` on one of its nodes")
	}
	return node, err
}

func (m *Mesh) vet(members *topology.Map, n *topology.Node) error {
	ours := members.Nodes[0].Address.Addr()
	switch theirs := n.Address.Addr(); {
	case !n.Address.IsValid() || n.Roles == 0 || !topology.AllRoles.Has(n.Roles) || n.Weight == 0:
		return errors.New("the node has no address, role or weight")
	case len(members.Nodes) >= maxNodes:
		return fmt.Errorf("a cluster takes at most %d nodes", maxNodes)
	case theirs.IsLoopback() != ours.IsLoopback() || theirs.Is4() != ours.Is4():
		return fmt.Errorf("nodes at %v and %v could not reach each other; give each an address of one network with --listen", theirs, ours)
	}
	for _, other := range members.Nodes {
		if other.Address == n.Address && m.Hears(other.ID) {
			return fmt.Errorf("%v is running at that address; give this node its own with --listen", &other)
		}
	}
	return nil
}

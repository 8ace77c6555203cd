package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
)

// Connection is an entry of `nasd clients --json`.
type Connection struct {
	Client    netip.Addr `json:"client"`
	Head      netip.Addr `json:"head"`
	Protocol  string     `json:"protocol"`
	User      string     `json:"user"`
	Signed    bool       `json:"signed"`
	Encrypted bool       `json:"encrypted"`
	Shares    []string   `json:"shares"`
	Opens     int        `json:"opens"`
}

// Holding is an entry of `nasd locks --json`: an open, or what a process on an NFS client has locked.
type Holding struct {
	ID     string     `json:"id"`
	Path   string     `json:"path"`
	Client netip.Addr `json:"client"`
	Owner  string     `json:"owner"`
	// Uses and Denies are of r, w and d. Caches is of r, w and h.
	Uses   string `json:"uses"`
	Denies string `json:"denies"`
	Caches string `json:"caches"`
	// State is open, breaking, parked or locked.
	State string     `json:"state"`
	Locks []HeldLock `json:"locks"`
}

// HeldLock is a byte-range lock.
type HeldLock struct {
	Offset    uint64 `json:"offset"`
	Length    uint64 `json:"length"`
	Exclusive bool   `json:"exclusive"`
}

var (
	listClients = endpoint[none, []Connection]{"/v1/clients", requestTimeout}
	listLocks   = endpoint[none, []Holding]{"/v1/locks/list", 0}
	closeLocks  = endpoint[string, none]{"/v1/locks/close", 0}
	getClients  = mesh.NewMethod[mesh.None, asJSON[[]Connection]]("admin/clients")
)

// Clients lists those of the heads that answer.
func (s *Service) Clients(ctx context.Context) []Connection {
	all, answers := []Connection{}, askAll(ctx, s.Mesh, getClients)
	for _, n := range s.Cluster.Map().With(topology.Head) {
		for _, c := range answers[n.ID] {
			c.Head, c.Shares = n.Address.Addr(), append([]string{}, c.Shares...)
			all = append(all, c)
		}
	}
	slices.SortStableFunc(all, func(a, b Connection) int { return a.Client.Compare(b.Client) })
	return all
}

func letters[T ~uint8](bits T, names string) (text string) {
	for i, name := range names {
		if bits&(1<<i) != 0 {
			text += string(name)
		}
	}
	return text
}

// Locks lists what every client holds.
func (s *Service) Locks(ctx context.Context) ([]Holding, error) { return s.someLocks(ctx, math.MaxInt) }

// someLocks stops after the file with which it reaches a limit.
func (s *Service) someLocks(ctx context.Context, limit int) ([]Holding, error) {
	all, enough := []Holding{}, errors.New("enough")
	err := s.FS.AllClaims(ctx, func(ino id.Inode, t *claim.Table) error {
		if len(all) >= limit {
			return enough
		}
		path, err := s.Ranks.Path(ctx, ino)
		if err != nil {
			path = fmt.Sprint("inode ", ino)
		}
		places := map[claim.Owner]int{}
		holding := func(o claim.Owner) *Holding {
			if _, listed := places[o]; !listed {
				h := Holding{ID: fmt.Sprint(ino, "/", o.Client), Path: path, Client: o.Client, Owner: o.Host, State: "locked", Locks: []HeldLock{}}
				places[o], all = len(all), append(all, h)
			}
			return &all[places[o]]
		}
		for _, o := range t.Opens {
			h, lease := holding(o.Owner), cmp.Or(t.Lease(o.Lease), new(claim.Lease))
			h.ID, h.Owner, h.State = fmt.Sprint(ino, "/", o.Open), cmp.Or(o.User, o.Host), "open"
			h.Uses, h.Denies, h.Caches = letters(o.Uses, "rwd"), letters(o.Denies, "rwd"), letters(lease.State, "rhw")
			if o.Expires != 0 {
				h.State = "parked"
			} else if lease.Breaking {
				h.State = "breaking"
			}
		}
		for _, l := range t.Locks {
			h := holding(l.Owner)
			h.Locks = append(h.Locks, HeldLock{l.Range.Offset, l.Range.Length, l.Exclusive})
		}
		return ctx.Err()
	})
	if errors.Is(err, enough) {
		err = nil
	}
	slices.SortStableFunc(all, func(a, b Holding) int { return cmp.Compare(a.Path, b.Path) })
	return all, err
}

// closeLocks takes the ID of a holding, or the address of an NFS client.
func (s *Service) closeLocks(ctx context.Context, name string) error {
	errNone := errors.New("nothing is held under that ID or address; `nasd locks` lists them")
	file, owner, onOneFile := strings.Cut(strings.TrimSpace(name), "/")
	eviction := new(claim.Evict)
	eviction.Client, _ = netip.ParseAddr(cmp.Or(owner, file))
	if !onOneFile {
		if files, err := s.FS.Evict(ctx, eviction); err != nil || files > 0 {
			return err
		}
		return errNone
	}
	ino, _ := strconv.ParseUint(file, 10, 64)
	number, _ := strconv.ParseUint(owner, 10, claim.NumberBits)
	eviction.Open = claim.Number(number)
	if ino == 0 {
		return errNone
	}
	_, err := s.FS.Claim(ctx, &vfs.Caller{}, id.Inode(ino), eviction)
	if errors.Is(err, claim.ErrClosed) || errors.Is(err, vfs.ErrStale) {
		return errNone
	}
	return err
}

// Clients calls Service.Clients.
func (c *Client) Clients(ctx context.Context) ([]Connection, error) {
	return listClients.call(ctx, c, none{})
}

// Locks calls Service.Locks.
func (c *Client) Locks(ctx context.Context) ([]Holding, error) { return listLocks.call(ctx, c, none{}) }

// CloseLocks ends the holding with an ID, or all that the NFS client with an address has.
func (c *Client) CloseLocks(ctx context.Context, name string) error {
	return closeLocks.do(ctx, c, name)
}

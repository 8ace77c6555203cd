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
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/claim"
	"github.com/nasd-project/nasd/ops/internal/survey"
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
	// Uses and Denies have the letters r, w and d, for read, write and delete.
	// Caches has r, w and h, for the reads, writes and handle that its lease covers.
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
	getClients  = survey.NewQuestion[[]Connection]("admin/clients")
)

// Clients lists those of the heads that answer.
func (s *Service) Clients(ctx context.Context) []Connection {
	answers := askAll(ctx, s, getClients)
	all := []Connection{}
	for _, n := range s.Cluster.Map().With(topology.Head) {
		for _, c := range answers[n.ID] {
			c.Head = n.Address.Addr()
			c.Shares = append([]string{}, c.Shares...)
			all = append(all, c)
		}
	}
	slices.SortStableFunc(all, func(a, b Connection) int { return a.Client.Compare(b.Client) })
	return all
}

// letters returns the names of the bits that are set. names starts with that of the lowest.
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
	all := []Holding{}
	errEnough := errors.New("enough")
	err := s.FS.AllClaims(ctx, func(ino id.Inode, t *claim.Table) error {
		if len(all) >= limit {
			return errEnough
		}
		path, err := s.Ranks.Path(ctx, ino)
		if err != nil {
			path = fmt.Sprint("inode ", ino)
		}
		all = append(all, holdings(ino, path, t)...)
		return ctx.Err()
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	slices.SortStableFunc(all, func(a, b Holding) int { return cmp.Compare(a.Path, b.Path) })
	return all, err
}

// holdings groups a file's claims by their owners.
func holdings(ino id.Inode, path string, t *claim.Table) (all []Holding) {
	index := map[claim.Owner]int{}
	holdingOf := func(o claim.Owner) *Holding {
		if _, listed := index[o]; !listed {
			index[o] = len(all)
			all = append(all, Holding{
				ID:     fmt.Sprint(ino, "/", o.Client),
				Path:   path,
				Client: o.Client,
				Owner:  o.Host,
				State:  "locked",
				Locks:  []HeldLock{},
			})
		}
		return &all[index[o]]
	}
	for _, o := range t.Opens {
		lease := cmp.Or(t.Lease(o.Lease), new(claim.Lease))
		h := holdingOf(o.Owner)
		h.ID = fmt.Sprint(ino, "/", o.Open)
		h.Owner = cmp.Or(o.User, o.Host)
		h.Uses = letters(o.Uses, "rwd")
		h.Denies = letters(o.Denies, "rwd")
		h.Caches = letters(lease.State, "rhw")
		switch {
		case o.Expires != 0:
			h.State = "parked"
		case lease.Breaking:
			h.State = "breaking"
		default:
			h.State = "open"
		}
	}
	for _, l := range t.Locks {
		h := holdingOf(l.Owner)
		h.Locks = append(h.Locks, HeldLock{l.Range.Offset, l.Range.Length, l.Exclusive})
	}
	return all
}

// closeLocks takes the ID of a holding, or the address of an NFS client.
func (s *Service) closeLocks(ctx context.Context, name string) error {
	errNone := errors.New("nothing is held under that ID or address; `nasd locks` lists them")
	file, owner, onOneFile := strings.Cut(strings.TrimSpace(name), "/")
	eviction := new(claim.Evict)
	eviction.Client, _ = netip.ParseAddr(cmp.Or(owner, file))
	if !onOneFile {
		files, err := s.FS.Evict(ctx, eviction)
		if err != nil || files > 0 {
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

// Package scratch makes a share and a user for the length of one command.
//
// Locking: a Share belongs to one goroutine.
package scratch

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/ops/admin"
)

// Share is open to this machine alone. Its user has the same name.
type Share struct {
	Name, Password string

	node   *admin.Client
	format string // of the names, which have the time in them
	life   time.Duration
}

// Make returns a share that must be removed, even with an error. If the command is
// killed first, a later run removes the share, once that is older than life.
func Make(ctx context.Context, node *admin.Client, command string, life time.Duration, heads ...netip.Addr) (*Share, error) {
	s := &Share{Password: rand.Text(), node: node, format: "nasd-" + command + "-%d", life: life}
	s.Name = fmt.Sprintf(s.format, time.Now().UnixMicro())
	change := admin.ShareChange{Allow: []netip.Prefix{}, Writers: []string{s.Name}}
	for _, head := range heads {
		// This sends nothing. It only asks the kernel for a route.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(head, 1))); err == nil {
			from := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
			change.Allow = append(change.Allow, netip.PrefixFrom(from, from.BitLen()))
			_ = conn.Close()
		}
	}
	err := node.AddUser(ctx, account.User{Name: s.Name, UID: share.Nobody, GID: share.Nobody}, s.Password)
	if err == nil {
		_, err = node.AddShare(ctx, s.Name, change)
	}
	return s, err
}

// Remove goes on when ctx has ended, and leaves what it cannot remove to the next run.
func (s *Share) Remove(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	users, _ := s.node.Users(ctx)
	for _, u := range users {
		if u.Name == s.Name || s.isLeftover(u) {
			_ = s.node.RemoveShare(ctx, u.Name, true)
			_ = s.node.RemoveUser(ctx, u.Name)
		}
	}
}

// isLeftover reports whether a user was made by an earlier run of the same command, which cannot still be going.
func (s *Share) isLeftover(u account.User) bool {
	var made int64
	_, _ = fmt.Sscanf(u.Name, s.format, &made) // Any other name fails the comparison below.
	return u.Name == fmt.Sprintf(s.format, made) && u.UID == share.Nobody && time.Since(time.UnixMicro(made)) > s.life
}

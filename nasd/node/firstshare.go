package node

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/ops/admin"
)

const (
	// firstShare is the share that a new cluster starts with.
	firstShare = "data"
	// FirstUser is the SMB user that it starts with.
	FirstUser = "nas"
	firstUID  = 1000
)

// makeFirstShare makes the first share and user on a cluster's first start.
func (n *Node) makeFirstShare(ctx context.Context) error {
	identity := n.dir.Identity
	if !identity.Founding {
		return nil
	}
	_, err := n.admin.AddShare(ctx, firstShare, admin.ShareChange{AddAllow: n.config.Allow})
	if err != nil && !errors.Is(err, coordination.ErrShareExists) {
		return err
	}
	// If the user exists, an earlier start was interrupted before it showed the password, so that is set afresh.
	n.Password = strings.ToLower(rand.Text()[:16])
	err = n.admin.AddUser(ctx, account.User{Name: FirstUser, UID: firstUID, GID: firstUID, Admin: true}, n.Password)
	if errors.Is(err, coordination.ErrNameTaken) {
		err = n.admin.SetPassword(ctx, FirstUser, n.Password)
	}
	if err != nil {
		return err
	}
	identity.Founding = false
	return n.dir.Save(identity)
}

// admitClients opens the first share to the configured clients, as soon as etcd allows.
func (n *Node) admitClients(ctx context.Context) {
	for !n.admitsClients() {
		if err := n.mesh.Pause(ctx, 10*time.Millisecond); err != nil {
			return
		}
		_, err := n.admin.SetShare(ctx, firstShare, admin.ShareChange{AddAllow: n.config.Allow})
		if err != nil && ctx.Err() == nil {
			n.env.Log.Warn("cannot add --allow to the first share; will try again", "error", err)
			_ = n.mesh.Pause(ctx, 5*time.Second)
		}
	}
}

func (n *Node) admitsClients() bool {
	first := n.cluster.Shares().ByName(firstShare)
	return first == nil || !slices.ContainsFunc(n.config.Allow, func(p netip.Prefix) bool { return !slices.Contains(first.Allow, p) })
}

package smb

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/coordination"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

const (
	shareTypeDisk, shareTypePipe = 1, 2

	shareFlagEncrypt     = 0x8000
	shareAlwaysAvailable = 0x10
	readOnlyRights       = acl.AllRead | acl.AllExecute
	maxOpensPerSession   = 1 << 16
)

// tree is a session's connection to a share, or with share zero to IPC$.
type tree struct {
	session *session
	id      packet.TreeID
	share   vfs.ShareID
	user    identity
	// sealed shows that it has been used with encryption.
	sealed atomic.Bool
	// role is the highest that it has been used with. Its opens may owe their rights to that, so it ends when the role is taken.
	role atomic.Uint32
	// opens are by volatile ID. The map is guarded by session.mu, and is nil once the tree has ended.
	opens map[uint64]*open
}

// authorize checks a user against the share as it is now, and returns who it acts as.
func (t *tree) authorize(state *coordination.State, id identity, client netip.Addr) (*vfs.Share, vfs.Caller, error) {
	if t.share == 0 {
		return nil, vfs.Caller{}, nil
	}
	share := state.Shares.ByID(t.share)
	if share == nil {
		return nil, vfs.Caller{}, packet.NetworkNameDeleted
	}
	user, exists := id.lookUp(state)
	read, write := share.Grants(&state.Accounts, user)
	if !exists || !read || !share.Admits(client) {
		return nil, vfs.Caller{}, packet.AccessDenied
	}
	who := vfs.Caller{
		Cred:     vfs.Cred{UID: vfs.UID(share.AnonUID), GID: vfs.GID(share.AnonGID), Anonymous: true},
		ReadOnly: !write,
		Share:    share,
		Lasting:  true,
	}
	if user != nil {
		who.Cred = vfs.CredOf(state, user)
	}
	if user != nil && uint32(who.Cred.Role) < t.role.Load() {
		return nil, vfs.Caller{}, packet.NetworkNameDeleted // The client connects again.
	}
	return share, who, nil
}

// actAs authorizes a user for the share of the request's tree, and makes the request act as that user.
func (r *request) actAs(id identity) (err error) {
	r.share, r.who, err = r.tree.authorize(r.state, id, r.conn.peer.Addr())
	if err != nil {
		return err
	}
	if role := uint32(r.who.Cred.Role); role > r.tree.role.Load() {
		r.tree.role.Store(role)
	}
	r.who.OnWait = r.beginWait
	if r.chain.sealedBy != nil {
		r.tree.sealed.Store(true)
	} else if r.share != nil && r.share.Encrypt {
		return packet.AccessDenied
	}
	return nil
}

func (r *request) treeConnect() error {
	r.in.Skip(2)
	path := packet.Narrow(r.in.Short())
	if err := r.checkDecoded(); err != nil {
		return err
	}
	s := r.session
	// In 3.1.1 this signature is what shows that nobody changed the NEGOTIATE (section 3.3.5.7).
	if r.conn.Dialect == packet.SMB311 && s.hasKey && !r.header.Has(packet.Signed) && r.chain.sealedBy == nil {
		return errProtocol
	}
	name := strings.TrimRight(path, "\\\x00")
	name = name[strings.LastIndex(name, `\`)+1:]
	t := &tree{session: s, user: *s.user.Load(), opens: map[uint64]*open{}}
	if share := r.state.Shares.ByName(name); share != nil {
		t.share = share.ID
	} else if !strings.EqualFold(name, "IPC$") {
		return packet.BadNetworkName
	}
	share, who, err := t.authorize(r.state, t.user, r.conn.peer.Addr())
	if err != nil || share != nil && share.Encrypt && s.sealer == nil {
		r.server.env.Log.Info("refused an SMB client a share",
			"client", r.conn.peer, "user", t.user, "share", name, "cannot-encrypt", err == nil)
		return packet.AccessDenied
	}
	if err := s.addTree(t); err != nil {
		return err
	}
	r.header.Tree, r.chain.lastTree = t.id, t.id
	if share == nil {
		r.out.U16(16, shareTypePipe)
		r.out.U32(0, 0, uint32(acl.All))
		return nil
	}
	if share.ContinuouslyAvailable {
		r.conn.availableOnce.Do(r.conn.keepAvailable)
	}
	r.out.U16(16, shareTypeDisk)
	r.out.U32(packet.If[uint32](share.Encrypt, shareFlagEncrypt))
	r.out.U32(packet.If[uint32](share.ContinuouslyAvailable && r.conn.Dialect >= packet.SMB300, shareAlwaysAvailable))
	r.out.U32(uint32(maxRights(&who)))
	return nil
}

// maxRights is the rights that a share leaves a user.
func maxRights(who *vfs.Caller) acl.Mask {
	return cmp.Or(packet.If(who.ReadOnly, readOnlyRights), acl.All)
}

func (s *session) addTree(t *tree) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trees == nil || len(s.trees) >= maxTrees {
		return packet.InsufficientResources
	}
	s.lastTree++
	t.id = s.lastTree
	s.trees[s.lastTree] = t
	return nil
}

func (r *request) treeDisconnect() error {
	r.tree.end(false)
	return r.putEmptyReply()
}

// end closes the tree's opens, or with park keeps those that are durable for their client to resume.
func (t *tree) end(park bool) {
	const width = 32
	s := t.session
	s.mu.Lock()
	opens := slices.Collect(maps.Values(t.opens))
	t.opens = nil
	s.openCount -= len(opens)
	delete(s.trees, t.id)
	s.mu.Unlock()
	var closes errgroup.Group
	closes.SetLimit(width)
	for _, o := range opens {
		o.interrupt()
	}
	for _, o := range opens {
		closes.Go(func() error { return o.release(park) })
	}
	if err := closes.Wait(); err != nil {
		s.server.env.Log.Warn("cannot close a file of an SMB client that has gone", "client", s.firstConn.peer, "error", err)
	}
}

package smb

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/winname"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
	"github.com/nasd-project/nasd/metadata/claim"
)

// setName renames a file or a stream. A bad name for a stream has statuses of its own.
func (r *request) setName(o *open, in *packet.Reader) error {
	const nameAt = 20
	name := packet.Narrow(in.Message[nameAt:])
	err := r.rename(o, in)
	if !errors.Is(err, packet.NameInvalid) && !errors.Is(err, vfs.ErrNameTooLong) || !strings.HasPrefix(name, ":") {
		return err
	}
	stream, kind, _ := strings.Cut(strings.TrimRight(name[1:], "\x00"), ":")
	if kind != "" && !strings.EqualFold(kind, "$DATA") && !strings.ContainsAny(stream+kind, "\x00/\\:") {
		return packet.ObjectTypeMismatch
	}
	return packet.InvalidParameter
}

// renameStream follows MS-FSA, section 2.1.5.15.11.1.
func (r *request) renameStream(o *open, to winname.Path, replace bool) error {
	file, err := r.server.fs.GetAttr(r.ctx, o.file.Inode)
	if err != nil {
		return err
	}
	from, table, err := r.nameToDelete(o)
	switch {
	case err != nil:
		return err
	case o.kind == vfs.Directory:
		return packet.ObjectTypeMismatch
	case o.kind != vfs.Regular, to.Stream == "" && file.Type != vfs.Regular, to.Stream == ".", to.Stream == "..":
		return packet.InvalidParameter
	case table.IsDoomed(from):
		return packet.DeletePending
	case o.stream != "" && to.Stream != "":
		return r.renameNamedStream(o, from, to.Stream, replace)
	case o.stream == "" && to.Stream == "":
		return nil
	case !file.Rights(&r.who.Cred).Has(acl.WriteData) || file.DOS&attrReadOnly != 0:
		return packet.AccessDenied // The right to delete one of its names is no right to its data.
	case to.Stream == "" && !replace:
		return packet.NameCollision
	}
	move := &streamMove{request: r, open: o, to: to.Stream, replace: replace}
	return move.run(&file)
}

func (r *request) renameNamedStream(o *open, from claim.Name, to string, replace bool) error {
	old, err := r.findStream(from.Dir, to)
	if err != nil || old.Inode == o.data.Inode {
		return err
	}
	if err := r.makeWayForStream(from.Dir, old, replace); err != nil {
		return err
	}
	rename := &vfs.Rename{Dir: from.Dir, Name: from.Name, ToDir: from.Dir, ToName: to, Expect: o.data.Inode, Fold: true, Keep: true}
	_, err = r.server.fs.Rename(r.ctx, r.asRoot(), rename)
	return err
}

// makeWayForStream removes the stream that has a name, if one does. Only an empty one that nobody has open may be replaced.
func (r *request) makeWayForStream(dir vfs.Inode, old *vfs.Entry, replace bool) error {
	switch {
	case old.Inode == 0:
		return nil
	case !replace:
		return packet.NameCollision
	}
	held, err := r.holdEmpty(old.Inode, claim.Name{Dir: dir, Name: old.Name})
	if err != nil {
		return err
	}
	return cmp.Or(r.discard(held), held.Close(false))
}

// heldStream is a stream, named or not, that no client can read or write while it is held.
type heldStream struct {
	*vfs.Handle
	attr vfs.Attr // when it was first held
}

func (r *request) soleOpening(name claim.Name) *claim.Opening {
	return &claim.Opening{Open: claim.Open{
		Owner:  claim.Owner{Client: r.conn.peer.Addr()},
		User:   r.session.user.Load().String(),
		Name:   name,
		Uses:   claim.Write,
		Denies: claim.Read | claim.Write | claim.Delete,
	}}
}

func ignoreBreak(claim.Break) {}

func (r *request) holdStream(ino vfs.Inode, name claim.Name) (heldStream, error) {
	h, attr, err := r.server.fs.Open(r.ctx, &r.who, ino, r.soleOpening(name), ignoreBreak)
	return heldStream{h, attr}, err
}

// holdEmpty holds a stream that is to be replaced.
func (r *request) holdEmpty(ino vfs.Inode, name claim.Name) (heldStream, error) {
	held, err := r.holdStream(ino, name)
	if err == nil {
		err = r.checkSoleOpen(held.Handle)
	}
	if errors.Is(err, claim.ErrShared) || errors.Is(err, claim.ErrLocked) || err == nil && held.attr.Size != 0 {
		err = packet.InvalidParameter
	}
	if err != nil && held.Handle != nil {
		_ = held.Close(false) // The first failure is the one to report.
	}
	return held, err
}

// checkSoleOpen fails if anything is locked in a handle's stream, or it has another open that does more than look.
func (r *request) checkSoleOpen(h *vfs.Handle) error {
	_, table, err := r.claimOf(h)
	another := func(o claim.Open) bool { return o.Open != h.Open.Open && (!o.Passive || o.Lease != "") }
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(table.Opens, another):
		return claim.ErrShared
	case len(table.Locks) > 0:
		return claim.ErrLocked
	}
	return nil
}

// discard removes a named stream, or empties the unnamed one. It also undoes a cancelled request, so it outlasts that.
func (r *request) discard(s heldStream) (err error) {
	ctx := context.WithoutCancel(r.ctx)
	who := r.asRoot()
	who.Via = s.Handle
	if s.attr.Hidden {
		_, err = r.server.fs.Remove(ctx, who, &vfs.Remove{Dir: s.Open.Name.Dir, Name: s.Open.Name.Name, Expect: s.Inode})
	} else {
		_, err = r.server.fs.SetAttr(ctx, who, &vfs.SetAttr{Inode: s.Inode, Update: vfs.Update{Set: vfs.FieldSize}})
	}
	return err
}

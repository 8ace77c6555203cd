package importer

import (
	"context"
	"errors"
	"fmt"

	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/metadata/acl"
)

var (
	errACLNeedsUpgrade = errors.New("POSIX ACLs need format 2; run `nasd upgrade`, and import again")
	errACLTooLong      = fmt.Errorf("it has more than %d entries", acl.MaxPosixEntries)
)

// posixSource is a Source whose files may have POSIX ACLs. They are not part of its listings,
// so that they can be fetched side by side.
type posixSource interface {
	// acls may leave Access empty if the mode says all. It fails with errors.ErrUnsupported if the source shows no ACLs.
	acls(context.Context, *entry) (acl.PosixPair, error)
}

// fetchACLs adds an entry's POSIX ACLs to its attributes. What cannot be kept gives way to a mode
// that admits nobody new, which the source's own does not ensure: its group bits are the mask.
func (r *run) fetchACLs(ctx context.Context, e *entry) error {
	source, isPosix := r.source.(posixSource)
	if !isPosix || e.Type == vfs.Symlink {
		return nil
	}
	lists, err := source.acls(ctx, e)
	if err == nil {
		err = errors.Join(checkSourceACL(lists.Access), checkSourceACL(lists.Default))
	}
	switch {
	case errors.Is(err, errLost), errors.Is(err, errChanged), ctx.Err() != nil:
		return err
	case errors.Is(err, errors.ErrUnsupported):
		r.count(func(result *Result) { result.ACLsUnknown = true })
	case err != nil:
		e.Mode &^= 0o077
		e.lostACL = fmt.Errorf("it cannot be read: %w", withoutPath(err))
	case lists.Access.Extended() || len(lists.Default) > 0:
		e.adoptACLs(lists, r.tree.KeepsPosixACLs())
	}
	return nil
}

// checkSourceACL passes a list that is absent, or too long to be checked.
func checkSourceACL(list acl.Posix) error {
	if len(list) == 0 || len(list) > acl.MaxPosixEntries {
		return nil
	}
	return list.Check()
}

func (e *entry) adoptACLs(lists acl.PosixPair, storable bool) {
	if len(lists.Access) == 0 {
		lists.Access = acl.Minimal(acl.Mode(e.Mode))
	}
	special := e.Mode &^ 0o777
	if !storable {
		e.Mode = special | vfs.Mode(narrowed(lists.Access).Mode())
		e.lostACL = errACLNeedsUpgrade
		return
	}
	for _, list := range []*acl.Posix{&lists.Access, &lists.Default} {
		if len(*list) > acl.MaxPosixEntries {
			*list = narrowed(*list)
			e.lostACL = errACLTooLong
		}
	}
	e.SetPosixACLs(e.Type, special, lists)
}

// narrowed returns the widest minimal ACL that grants nobody more than a list does. A named entry can
// shut someone out. Without it a user falls to the owning group or the others, and a group to the others.
func narrowed(list acl.Posix) acl.Posix {
	const all = acl.R | acl.W | acl.X
	least := map[acl.Tag]acl.Digit{acl.TagUser: all, acl.TagGroup: all, acl.TagMask: all}
	anyNamed := false
	for _, e := range list {
		if e.Tag == acl.TagUser || e.Tag == acl.TagGroup {
			anyNamed = true
			e.Rights &= least[e.Tag]
		}
		least[e.Tag] = e.Rights
	}
	group := least[acl.TagOwningGroup] & least[acl.TagUser] & least[acl.TagMask]
	other := least[acl.TagOther]
	if anyNamed {
		other &= least[acl.TagUser] & least[acl.TagGroup] & least[acl.TagMask]
	}
	return acl.Posix{{Tag: acl.TagOwner, Rights: least[acl.TagOwner]}, {Tag: acl.TagOwningGroup, Rights: group}, {Tag: acl.TagOther, Rights: other}}
}

// samePermissions reports whether an inode has an entry's mode and ACLs, and no others.
func samePermissions(a *vfs.Attr, e *entry) bool {
	sameMode := a.Type == vfs.Symlink || a.Mode == e.Mode
	switch {
	case a.Source != e.Source:
		return false
	case e.Source != "": // POSIX ACLs, from which the inode's ACL follows
		return sameMode
	case e.ACL != "": // a Windows one, from which its mode does
		return a.Descriptor().ACL == e.ACL
	}
	return sameMode && a.ACL == ""
}

// noteLostACL records an imported file whose ACL was not kept.
func (result *Result) noteLostACL(e *entry) {
	if e.lostACL == nil {
		return
	}
	result.LostACLs++
	if len(result.ACLFailures) < maxListed {
		result.ACLFailures = append(result.ACLFailures, Failure{e.path, e.lostACL.Error()})
	}
}

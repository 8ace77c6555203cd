package acl

import "slices"

// posix returns the POSIX ACL that is nearest to a list under a file's mode. It leaves out the SIDs that
// are neither a uid nor a gid. Nor can it say that one group's denial outweighs another's rights.
func (a ACL) posix(f *File) Posix {
	t := a.tally(f, false)
	if !t.namesOthers() {
		return Minimal(f.Mode)
	}
	p := namedEntries(t.members[1:], func(sid SID) Digit { return t.rights(sid).Digit(f.Directory) })
	// An editor that replaces the file becomes its owner. An entry by name leaves the present one its rights.
	if slices.ContainsFunc(slices.Collect(a.Entries), func(e Entry) bool { return e.applies() && e.SID == f.Owner }) {
		onlyOwner := func(sid SID) bool { return sid == f.Owner || f.classOf(sid) == otherClass }
		p = append(p, namedEntries([]SID{f.Owner}, func(SID) Digit { return a.Rights(onlyOwner, false).Digit(f.Directory) })...)
	}
	p = append(p,
		PosixEntry{Tag: TagOwner},
		PosixEntry{Tag: TagOwningGroup, Rights: t.rights(f.Group).Digit(f.Directory)},
		PosixEntry{Tag: TagMask},
		PosixEntry{Tag: TagOther})
	return p.withMode(f.Mode)
}

func namedEntries(sids []SID, rights func(SID) Digit) (p Posix) {
	for _, sid := range sids {
		if uid, is := sid.In(UnixUsers); is && uid != noID {
			p = append(p, PosixEntry{TagUser, uid, rights(sid)})
		}
		if gid, is := sid.In(UnixGroups); is && gid != noID {
			p = append(p, PosixEntry{TagGroup, gid, rights(sid)})
		}
	}
	return p
}

// posixDefault returns the default ACL that is nearest to what a list passes on, if it passes on anything.
// Linux masks each new file's mode with it, so its owner and its mask have all that the list could give.
func (a ACL) posixDefault() Posix {
	heir := &File{Owner: CreatorOwner, Group: CreatorGroup}
	toFiles := a.Inherit(false, "", "")
	toDirs := a.Inherit(true, "", "")
	if toFiles == "" && toDirs == "" {
		return nil
	}
	files := toFiles.tally(heir, false)
	dirs := toDirs.tally(heir, false)
	// One entry serves files and directories, so it has what both get. Those who may read the files may reach them.
	rights := func(sid SID) Digit {
		file := files.rights(sid).Digit(false)
		if file&R != 0 {
			file |= X
		}
		return file & dirs.rights(sid).Digit(true)
	}
	p := Posix{
		{Tag: TagOwner, Rights: creatorsRights(toFiles, toDirs, heir)},
		{Tag: TagOwningGroup, Rights: rights(CreatorGroup)},
		{Tag: TagOther, Rights: rights(Everyone)},
	}
	if files.namesOthers() || dirs.namesOthers() {
		p = append(p, PosixEntry{Tag: TagMask, Rights: files.most().Digit(false) | dirs.most().Digit(true)})
		p = append(p, namedEntries(slices.Concat(files.members, dirs.members), rights)...)
	}
	return slices.Compact(p.sorted())
}

// creatorsRights returns the most that the creator of a file or a directory could get.
func creatorsRights(toFiles, toDirs ACL, heir *File) Digit {
	isCreators := func(e Entry) bool { return heir.classOf(e.SID) == ownerClass }
	files := slices.Collect(toFiles.Entries)
	dirs := slices.Collect(toDirs.Entries)
	if !slices.ContainsFunc(files, isCreators) || !slices.ContainsFunc(dirs, isCreators) {
		return everything
	}
	return allowedBy(files).Digit(false) | allowedBy(dirs).Digit(true) | X
}

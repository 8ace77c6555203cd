package nfs3

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// NFSACL is the program that carries POSIX ACLs.
const NFSACL = 100227

// Its procedures.
const (
	ProcGetACL Procedure = 1
	ProcSetACL Procedure = 2
)

// ErrNotSupported is NFS3ERR_NOTSUPP.
const ErrNotSupported Status = 10004

// ACLMask says which parts of the ACLs a call is about.
type ACLMask uint32

// The parts.
const (
	AccessACL ACLMask = 1 << iota
	AccessCount
	DefaultACL
	DefaultCount

	WholeACL = AccessACL | AccessCount | DefaultACL | DefaultCount
)

// The tags of entries, and the flag that those of a default ACL have on the wire.
const (
	TagOwner = 1 << iota
	TagUser
	TagOwningGroup
	TagGroup
	TagMask
	TagOther

	defaultFlag = 0x1000
)

// ACE is an entry of a POSIX ACL.
type ACE struct{ Tag, ID, Rights uint32 }

// ACL is a POSIX ACL as it is on the wire, where even a minimal one has a mask.
type ACL []ACE

var tagLetters = map[uint32]string{TagOwner: "u", TagUser: "u", TagOwningGroup: "g", TagGroup: "g", TagMask: "m", TagOther: "o"}

// ParseACL reads the short form of setfacl with numbers for names, as in "u::rw-,u:1002:r--,g::---,m::r--,o::---".
func ParseACL(text string) (list ACL) {
	for entry := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		parts := strings.Split(entry, ":")
		e := ACE{Tag: map[string]uint32{"u": TagOwner, "g": TagOwningGroup, "m": TagMask, "o": TagOther}[parts[0]]}
		if id, err := strconv.ParseUint(parts[1], 10, 32); err == nil {
			e.Tag, e.ID = e.Tag<<1, uint32(id)
		}
		for i, letter := range "xwr" {
			if strings.ContainsRune(parts[2], letter) {
				e.Rights |= 1 << i
			}
		}
		list = append(list, e)
	}
	return list
}

// String returns the form that ParseACL reads.
func (list ACL) String() string {
	var entries []string
	for _, e := range list {
		name := ""
		if e.Tag == TagUser || e.Tag == TagGroup {
			name = fmt.Sprint(e.ID)
		}
		rights := [...]string{"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"}[e.Rights]
		entries = append(entries, tagLetters[e.Tag]+":"+name+":"+rights)
	}
	return strings.Join(entries, ",")
}

// ACLs is the rest of a reply to GETACL.
type ACLs struct {
	Access, Default           ACL
	AccessCount, DefaultCount int
}

// GetACL asks for both lists.
func (c Client) GetACL(h Handle) (ACLs, Result) { return c.GetACLParts(h, WholeACL) }

// GetACLParts asks for what a mask names.
func (c Client) GetACLParts(h Handle, mask ACLMask) (ACLs, Result) {
	return c.DoACL(ProcGetACL, On(h).U32(uint32(mask)))
}

// SetACL sets both lists.
func (c Client) SetACL(h Handle, access, defaults ACL) Result {
	return c.SetACLParts(h, AccessACL|DefaultACL, access, defaults)
}

// SetACLParts sets what a mask names.
func (c Client) SetACLParts(h Handle, mask ACLMask, access, defaults ACL) Result {
	_, r := c.DoACL(ProcSetACL, On(h).U32(uint32(mask)).acl(access, 0).acl(defaults, defaultFlag))
	return r
}

func (a Args) acl(list ACL, flag uint32) Args {
	a = a.U32(uint32(len(list)), uint32(len(list)))
	for _, e := range list {
		a = a.U32(e.Tag|flag, e.ID, e.Rights)
	}
	return a
}

// DoACL calls a procedure of NFSACL. It is not for a hard mount.
func (c Client) DoACL(p Procedure, args Args) (ACLs, Result) {
	c.Program = NFSACL
	c.Version = 3
	c.Procedure = uint32(p)
	r, err := c.Call(c.Header, args)
	if err != nil {
		return ACLs{}, Result{Err: err}
	}
	return ParseACLReply(p, r)
}

// ParseACLReply is Parse for NFSACL. The mask of a GETACL is in Words.
func ParseACLReply(p Procedure, r *Reader) (lists ACLs, out Result) {
	status := Status(r.U32())
	out.Attr = r.postOp()
	switch {
	case status != 0:
		out.Err = status
	case p == ProcGetACL:
		out.Words = []uint32{r.U32()}
		lists.AccessCount, lists.Access = r.acl(0, &out.Attr)
		lists.DefaultCount, lists.Default = r.acl(defaultFlag, &out.Attr)
	}
	if r.Short || len(r.Rest) > 0 {
		out.Err = fmt.Errorf("the reply to NFSACL procedure %d, with status %d, is malformed", p, uint32(status))
	}
	return lists, out
}

// acl insists on what Solaris needs: sorted entries, the flag, a mask, and the IDs of the file's owners.
func (r *Reader) acl(flag uint32, of *Attr) (count int, list ACL) {
	count = int(r.U32())
	sent := int(r.U32())
	ids := map[uint32]uint32{TagOwner: of.UID, TagOwningGroup: of.GID, TagMask: 0, TagOther: 0}
	for len(list) < sent && !r.Short {
		e := ACE{r.U32() ^ flag, r.U32(), r.U32()}
		id, unnamed := ids[e.Tag]
		r.Short = r.Short || tagLetters[e.Tag] == "" || unnamed && e.ID != id || e.Rights > 7
		list = append(list, e)
	}
	sorted := slices.IsSortedFunc(list, func(a, b ACE) int { return int(a.Tag)<<32 + int(a.ID) - int(b.Tag)<<32 - int(b.ID) })
	r.Short = r.Short || !sorted || sent != 0 && (sent != count || sent < 4)
	return count, list
}

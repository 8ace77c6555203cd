package nfs3

import "fmt"

// Procedure is the number of an NFS procedure.
type Procedure uint32

// The procedures.
const (
	ProcGetAttr Procedure = iota + 1
	ProcSetAttr
	ProcLookup
	ProcAccess
	ProcReadLink
	ProcRead
	ProcWrite
	ProcCreate
	ProcMkdir
	ProcSymlink
	ProcMknod
	ProcRemove
	ProcRmdir
	ProcRename
	ProcLink
	ProcReadDir
	ProcReadDirPlus
	ProcFSStat
	ProcFSInfo
	ProcPathConf
	ProcCommit
)

var fixedWords = map[Procedure]int{ProcAccess: 1, ProcFSStat: 13, ProcFSInfo: 12, ProcPathConf: 6}

// Parse decodes the results of a procedure, which must fill the reply exactly.
func Parse(p Procedure, r *Reader) (out Result) {
	out.Length = len(r.Rest)
	status := Status(r.U32())
	if status == 0 {
		out.parseLead(p, r)
	}
	// This part is there whether or not the call succeeded.
	switch p {
	case ProcGetAttr:
	case ProcSetAttr, ProcWrite, ProcCommit:
		out.WCC = r.wcc()
	case ProcLookup, ProcReadDir, ProcReadDirPlus:
		out.Dir.Attr = r.postOp()
	case ProcCreate, ProcMkdir, ProcSymlink, ProcMknod, ProcRemove, ProcRmdir:
		out.Dir = r.wcc()
	case ProcRename:
		out.Dir = r.wcc()
		out.ToDir = r.wcc()
	case ProcLink:
		out.Attr = r.postOp()
		out.Dir = r.wcc()
	default:
		out.Attr = r.postOp()
	}
	if status == 0 {
		out.parseTail(p, r)
	} else {
		out.Err = status
	}
	if r.Short || len(r.Rest) > 0 {
		out.Err = fmt.Errorf("the reply to procedure %d, with status %d, is malformed", p, uint32(status))
	}
	return out
}

// parseLead reads what only a success has, before the attributes.
func (out *Result) parseLead(p Procedure, r *Reader) {
	switch p {
	case ProcGetAttr:
		out.Attr = r.attr()
	case ProcLookup:
		out.Handle = r.Opaque()
		out.Attr = r.postOp()
	case ProcCreate, ProcMkdir, ProcSymlink, ProcMknod:
		out.Handle = r.optionalHandle()
		out.Attr = r.postOp()
	default:
	}
}

// parseTail reads what only a success has, after them.
func (out *Result) parseTail(p Procedure, r *Reader) {
	switch p {
	case ProcReadLink:
		out.Data = r.Opaque()
	case ProcRead:
		count := r.U32()
		out.EOF = r.Bool()
		out.Data = r.Opaque()
		r.Short = r.Short || int(count) != len(out.Data)
	case ProcWrite:
		out.Words = []uint32{r.U32()}
		out.Stability = Stability(r.U32())
		out.Verifier = r.U64()
	case ProcCommit:
		out.Verifier = r.U64()
	case ProcReadDir, ProcReadDirPlus:
		out.Verifier = r.U64()
		for r.Bool() {
			e := Entry{FileID: r.U64(), Name: r.Str(), Cookie: r.U64()}
			if p == ProcReadDirPlus {
				e.Attr = r.postOp()
				e.Handle = r.optionalHandle()
			}
			out.Entries = append(out.Entries, e)
		}
		out.EOF = r.Bool()
	default:
		for range fixedWords[p] {
			out.Words = append(out.Words, r.U32())
		}
	}
}

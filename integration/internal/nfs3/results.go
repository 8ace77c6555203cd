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
		out.Dir, out.ToDir = r.wcc(), r.wcc()
	case ProcLink:
		out.Attr, out.Dir = r.postOp(), r.wcc()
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

func (out *Result) parseLead(p Procedure, r *Reader) {
	switch p {
	case ProcGetAttr:
		out.Attr = r.attr()
	case ProcLookup:
		out.Handle, out.Attr = r.Opaque(), r.postOp()
	case ProcCreate, ProcMkdir, ProcSymlink, ProcMknod:
		out.Handle, out.Attr = r.optionalHandle(), r.postOp()
	default:
	}
}

func (out *Result) parseTail(p Procedure, r *Reader) {
	switch p {
	case ProcReadLink:
		out.Data = r.Opaque()
	case ProcRead:
		count := r.U32()
		out.EOF, out.Data = r.Bool(), r.Opaque()
		r.Short = r.Short || int(count) != len(out.Data)
	case ProcWrite:
		out.Words, out.Stability, out.Verifier = []uint32{r.U32()}, Stability(r.U32()), r.U64()
	case ProcCommit:
		out.Verifier = r.U64()
	case ProcReadDir, ProcReadDirPlus:
		for out.Verifier = r.U64(); r.Bool(); {
			e := Entry{FileID: r.U64(), Name: r.Str(), Cookie: r.U64()}
			if p == ProcReadDirPlus {
				e.Attr, e.Handle = r.postOp(), r.optionalHandle()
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

package nfs

import (
	"context"
	"encoding/binary"
	"strings"
	"time"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/nfsacl"
	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

// procedure is one row of RFC 1813, section 3.3, or of NFSACL.
type procedure struct {
	// run decodes the arguments that follow the first handle, and writes the
	// results that follow the status.
	run func(*request, context.Context) error
	// absent is the number of optional attributes in the failure body. If run
	// fails without writing a body, that many are marked absent.
	absent int
	// once marks a call that must not be carried out twice.
	once bool
}

// How many optional attributes these types of RFC 1813 hold.
const (
	postOpAttr = 1
	wccData    = 2
)

var procedures = [...]procedure{
	gonfs.NFSProcedureGetAttr:     {run: (*request).getAttr},
	gonfs.NFSProcedureSetAttr:     {run: (*request).setAttr, absent: wccData, once: true},
	gonfs.NFSProcedureLookup:      {run: (*request).lookup, absent: postOpAttr},
	gonfs.NFSProcedureAccess:      {run: (*request).access, absent: postOpAttr},
	gonfs.NFSProcedureReadlink:    {run: (*request).readLink, absent: postOpAttr},
	gonfs.NFSProcedureRead:        {run: (*request).read, absent: postOpAttr},
	gonfs.NFSProcedureWrite:       {run: (*request).write, absent: wccData},
	gonfs.NFSProcedureCreate:      {run: (*request).create, absent: wccData, once: true},
	gonfs.NFSProcedureMkDir:       {run: (*request).mkdir, absent: wccData, once: true},
	gonfs.NFSProcedureSymlink:     {run: (*request).symlink, absent: wccData, once: true},
	gonfs.NFSProcedureMkNod:       {run: (*request).mknod, absent: wccData, once: true},
	gonfs.NFSProcedureRemove:      {run: (*request).remove, absent: wccData, once: true},
	gonfs.NFSProcedureRmDir:       {run: (*request).remove, absent: wccData, once: true},
	gonfs.NFSProcedureRename:      {run: (*request).rename, absent: 2 * wccData, once: true},
	gonfs.NFSProcedureLink:        {run: (*request).link, absent: postOpAttr + wccData, once: true},
	gonfs.NFSProcedureReadDir:     {run: (*request).readDir, absent: postOpAttr},
	gonfs.NFSProcedureReadDirPlus: {run: (*request).readDir, absent: postOpAttr},
	gonfs.NFSProcedureFSStat:      {run: (*request).fsStat, absent: postOpAttr},
	gonfs.NFSProcedureFSInfo:      {run: (*request).fsInfo, absent: postOpAttr},
	gonfs.NFSProcedurePathConf:    {run: (*request).pathConf, absent: postOpAttr},
	gonfs.NFSProcedureCommit:      {run: (*request).commit, absent: wccData},
}

var aclProcedures = [...]procedure{
	nfsacl.ProcGet: {run: (*request).getACL, absent: postOpAttr},
	nfsacl.ProcSet: {run: (*request).setACL, absent: postOpAttr, once: true},
}

// procedureNames label the metrics. Those of NFSACL come last, without its NULL.
var procedureNames = strings.Fields(`null getattr setattr lookup access readlink read write create mkdir symlink mknod
	remove rmdir rename link readdir readdirplus fsstat fsinfo pathconf commit getacl setacl`)

// request is an NFS call that its share has admitted.
type request struct {
	*rpc.Call
	fs      *vfs.FS
	handles handles
	share   *vfs.Share
	inode   vfs.Inode // of the first handle
	who     vfs.Caller
}

func (r *request) is(p gonfs.NFSProcedure) bool { return gonfs.NFSProcedure(r.Procedure) == p }

func (s *Server) serveNFS(ctx context.Context, call *rpc.Call) error {
	return s.serve(ctx, call, procedures[:], 0)
}

func (s *Server) serveACL(ctx context.Context, call *rpc.Call) error {
	return s.serve(ctx, call, aclProcedures[:], len(procedures)-1)
}

// serve answers a call from a program's table. A procedure's name is at its number plus nameOffset.
func (s *Server) serve(ctx context.Context, call *rpc.Call, table []procedure, nameOffset int) error {
	r := &request{Call: call, fs: s.fs, handles: s.handles}
	if r.is(gonfs.NFSProcedureNull) {
		return nil
	}
	if call.Procedure >= uint32(len(table)) {
		return rpc.ErrNoProcedure
	}
	p := table[call.Procedure]
	var id vfs.CallID
	if p.once {
		id = callID(call)
		ctx = call.Lasting() // A command that was abandoned would leave its outcome unknown to the head.
	}
	w := &call.Reply
	w.Uint32(0) // the status, which is filled in below
	body := len(w.Bytes)
	began := time.Now()
	err := r.enter(ctx)
	if err == nil {
		r.who.Call = id
		err = p.run(r, ctx)
	}
	s.calls.Observe(nameOffset+int(call.Procedure), began, err != nil)
	if call.Args.Bad {
		return rpc.ErrGarbage
	}
	status, known := statusOf(err)
	if !known {
		return err
	}
	binary.BigEndian.PutUint32(w.Bytes[body-4:], uint32(status))
	if len(w.Bytes) == body {
		w.Bytes = append(w.Bytes, make([]byte, 4*p.absent)...)
	}
	return nil
}

// enter reads the handle that every procedure starts with, and admits the call to its share.
func (r *request) enter(ctx context.Context) error {
	share, ino, err := r.handles.open(r.Args.Opaque(gonfs.FHSize))
	if err != nil {
		return err
	}
	r.inode = ino
	r.share, err = r.fs.Share(ctx, share)
	if err != nil {
		return err
	}
	r.who, err = admitTo(r.fs, r.share, r.Call)
	return err
}

// secondHandle reads another handle, which must be of the same share.
func (r *request) secondHandle() (vfs.Inode, error) {
	share, ino, err := r.handles.open(r.Args.Opaque(gonfs.FHSize))
	if err == nil && share != r.share.ID {
		err = vfs.ErrCrossShare
	}
	return ino, err
}

// decoded must be checked after the last argument, before anything is done.
func (r *request) decoded() error {
	if r.Args.Bad {
		return rpc.ErrGarbage
	}
	return nil
}

// maxPayload is the largest READ, WRITE or listing on the call's transport.
func (r *request) maxPayload() uint32 {
	if r.Datagram() {
		return rpc.MaxDatagramPayload
	}
	return rpc.MaxPayload
}

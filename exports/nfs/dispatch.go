package nfs

import (
	"context"
	"encoding/binary"
	"strings"
	"time"

	gonfs "github.com/willscott/go-nfs"

	"github.com/nasd-project/nasd/exports/nfs/internal/rpc"
	"github.com/nasd-project/nasd/exports/vfs"
)

// procedure is one row of RFC 1813, section 3.3.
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

const (
	postOpAttr = 1
	wccData    = 2
)

var procedures = [...]procedure{
	gonfs.NFSProcedureGetAttr:     {run: (*request).getAttr},
	gonfs.NFSProcedureSetAttr:     {(*request).setAttr, wccData, true},
	gonfs.NFSProcedureLookup:      {(*request).lookup, postOpAttr, false},
	gonfs.NFSProcedureAccess:      {(*request).access, postOpAttr, false},
	gonfs.NFSProcedureReadlink:    {(*request).readLink, postOpAttr, false},
	gonfs.NFSProcedureRead:        {(*request).read, postOpAttr, false},
	gonfs.NFSProcedureWrite:       {(*request).write, wccData, false},
	gonfs.NFSProcedureCreate:      {(*request).create, wccData, true},
	gonfs.NFSProcedureMkDir:       {(*request).mkdir, wccData, true},
	gonfs.NFSProcedureSymlink:     {(*request).symlink, wccData, true},
	gonfs.NFSProcedureMkNod:       {(*request).mknod, wccData, true},
	gonfs.NFSProcedureRemove:      {(*request).remove, wccData, true},
	gonfs.NFSProcedureRmDir:       {(*request).remove, wccData, true},
	gonfs.NFSProcedureRename:      {(*request).rename, 2 * wccData, true},
	gonfs.NFSProcedureLink:        {(*request).link, postOpAttr + wccData, true},
	gonfs.NFSProcedureReadDir:     {(*request).readDir, postOpAttr, false},
	gonfs.NFSProcedureReadDirPlus: {(*request).readDir, postOpAttr, false},
	gonfs.NFSProcedureFSStat:      {(*request).fsStat, postOpAttr, false},
	gonfs.NFSProcedureFSInfo:      {(*request).fsInfo, postOpAttr, false},
	gonfs.NFSProcedurePathConf:    {(*request).pathConf, postOpAttr, false},
	gonfs.NFSProcedureCommit:      {(*request).commit, wccData, false},
}

var procedureNames = strings.Fields(`null getattr setattr lookup access readlink read write create mkdir symlink mknod
	remove rmdir rename link readdir readdirplus fsstat fsinfo pathconf commit`)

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
	r := &request{Call: call, fs: s.fs, handles: s.handles}
	if r.is(gonfs.NFSProcedureNull) {
		return nil
	}
	if call.Procedure >= uint32(len(procedures)) {
		return rpc.ErrNoProcedure
	}
	p, w := procedures[call.Procedure], &call.Reply
	var name vfs.CallID
	if p.once {
		// A command that was abandoned would leave its outcome unknown to the head.
		name, ctx = callID(call), call.Lasting()
	}
	w.Uint32(0)
	body, began := len(w.Bytes), time.Now()
	err := r.enter(ctx)
	if err == nil {
		r.who.Call = name
		err = p.run(r, ctx)
	}
	s.calls.Observe(int(call.Procedure), began, err != nil)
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

// enter reads the handle that every procedure starts with.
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
	r.who, err = admit(r.share, r.Call)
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

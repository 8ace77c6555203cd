package fuse

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	gofuse "github.com/hanwen/go-fuse/v2/fuse"

	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/internal/chore"
)

// killPoll is how often a call that waits looks whether its process is being killed.
const killPoll = 500 * time.Millisecond

// call is one request of the kernel's, as a context.
type call struct {
	context.Context
	who   *vfs.Caller
	inode vfs.Inode
}

// serve is serveIO for a call whose rights may depend on all the groups of its process.
func (m *mount) serve(interrupted <-chan struct{}, in *gofuse.InHeader, do func(*call) error) gofuse.Status {
	cred := vfs.Cred{UID: vfs.UID(in.Uid), GID: vfs.GID(in.Gid)}
	if !cred.Root() {
		for field := range strings.FieldsSeq(processStatus(in.Pid, "Groups")) {
			if group, err := strconv.ParseUint(field, 10, 32); err == nil {
				cred.Groups = append(cred.Groups, vfs.GID(group))
			}
		}
	}
	return m.serveAs(cred, interrupted, in, do)
}

// serveIO runs a call that needs no rights, or has those of an open file.
func (m *mount) serveIO(interrupted <-chan struct{}, in *gofuse.InHeader, do func(*call) error) gofuse.Status {
	return m.serveAs(vfs.Cred{Anonymous: true}, interrupted, in, do)
}

// serveAs waits through faults as a hard mount does: only a signal that kills ends the wait.
func (m *mount) serveAs(cred vfs.Cred, interrupted <-chan struct{}, in *gofuse.InHeader, do func(*call) error) gofuse.Status {
	who, err := m.tree.Caller(cred)
	if err != nil {
		return gofuse.Status(guest.Errno(err))
	}
	who.Cred = m.tree.Identify(who.Share, cred, false)
	ctx, cancel := context.WithCancel(m.tree.Life())
	defer cancel()
	process := in.Pid // The header is reused after the call.
	// Most calls are over before anything needs to watch them.
	watch := time.AfterFunc(killPoll, func() {
		awaitKill(ctx, interrupted, process)
		cancel()
	})
	defer watch.Stop()
	err = do(&call{Context: ctx, who: who, inode: m.inode(in.NodeId)})
	return gofuse.Status(guest.Errno(err))
}

// awaitKill returns when ctx ends, or a call has been interrupted and its process is being killed.
func awaitKill(ctx context.Context, interrupted <-chan struct{}, process uint32) {
	select {
	case <-interrupted:
	case <-ctx.Done():
		return
	}
	for !dying(process) {
		if err := chore.Sleep(ctx, killPoll); err != nil {
			return
		}
	}
}

// processStatus returns a line of a process's status, or nothing if this process cannot see it.
func processStatus(process uint32, key string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process))
	_, rest, _ := strings.Cut(string(status), "\n"+key+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// dying relies on the kernel turning each fatal signal into a pending SIGKILL.
func dying(process uint32) bool {
	pending, _ := strconv.ParseUint(processStatus(process, "SigPnd"), 16, 64)
	return pending&(1<<(syscall.SIGKILL-1)) != 0
}

package namespace

import (
	"errors"
	"testing"

	"github.com/nasd-project/nasd/coordination/disk"
	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

var (
	root  = metadata.Cred{}
	alice = metadata.Cred{UID: 1, GID: 1, Groups: []metadata.GID{10}}
	bob   = metadata.Cred{UID: 2, GID: 2}
)

// harness is a namespace with one share, and one head attached.
type harness struct {
	*testing.T
	*Machine
	under  Conditions
	head   metadata.Grant
	top    id.Inode
	serial uint64
}

func newHarness(t *testing.T) *harness {
	h := newRank(t, 0)
	h.top = h.ok(root, &metadata.MakeRoot{Share: 1}).Node.After.Inode
	return h
}

// newRank returns a harness without the share.
func newRank(t *testing.T, rank id.Rank) *harness {
	db, err := disktest.New(1 << 30).Disk(t).OpenDB(disk.DBOptions{Name: "db", CacheSize: 8 << 20})
	if err != nil {
		t.Fatal(err)
	}
	h := &harness{T: t, under: Conditions{Now: metadata.Time{Sec: 1e9}}}
	h.Machine, err = Open(db, rank)
	t.Cleanup(func() {
		h.Close()
		if errors.Join(err, db.Close()) != nil {
			t.Error("the database did not open and close cleanly")
		}
	})
	h.ok(root, &metadata.AddInodes{Range: id.InodeRange{First: id.Inode(rank)<<20 + 1, End: id.Inode(rank+1) << 20}})
	h.head = h.attach(1)
	return h
}

func (h *harness) attach(node id.Node) metadata.Grant {
	return metadata.Grant{Head: node, Epoch: h.send(&metadata.Request{From: metadata.Grant{Head: node}, Op: &metadata.Attach{}}).Epoch}
}

func (h *harness) send(request *metadata.Request) (reply *metadata.Reply) {
	h.Helper()
	var err error
	if _, isQuery := request.Op.(metadata.Query); isQuery {
		reply, err = h.Query(request)
	} else {
		batch := h.Begin()
		reply, err = batch.Apply(h.under, request), batch.Commit()
	}
	if err != nil {
		h.Fatal(err)
	}
	return reply
}

func (h *harness) want(errno metadata.Errno, cred metadata.Cred, op metadata.Op) *metadata.Reply {
	h.Helper()
	reply := h.send(&metadata.Request{From: h.head, Cred: cred, Op: op})
	if reply.Errno != errno {
		h.Fatalf("%T%+v as %d: got %d (%v), want %d (%v)", op, op, cred.UID, reply.Errno, reply.Err(), errno, errno)
	}
	return reply
}

func (h *harness) ok(cred metadata.Cred, op metadata.Op) *metadata.Reply {
	h.Helper()
	return h.want(0, cred, op)
}

func chmod(mode metadata.Mode) metadata.Update {
	return metadata.Update{Set: metadata.FieldMode, Mode: mode}
}

func resize(size uint64) metadata.Update {
	return metadata.Update{Set: metadata.FieldSize, Size: size}
}

func (h *harness) make(cred metadata.Cred, dir id.Inode, name string, kind metadata.Type, mode metadata.Mode) id.Inode {
	h.Helper()
	return h.ok(cred, &metadata.Create{Dir: dir, Name: name, Type: kind, Update: chmod(mode), LinkTo: "target"}).Node.After.Inode
}

func (h *harness) attr(ino id.Inode) metadata.Attr {
	h.Helper()
	return h.ok(root, &metadata.GetAttr{Inode: ino}).Node.After
}

func (h *harness) writeOp(ino id.Inode, pieces ...metadata.Range) *metadata.Write {
	h.serial++
	return &metadata.Write{Inode: ino, Pieces: pieces, Object: id.Object{Inode: ino, Head: h.head.Head, Epoch: h.head.Epoch, Serial: h.serial}}
}

// collect empties the trim list and the garbage queue, and returns the garbage.
func (h *harness) collect() []id.Object {
	for h.Ledger().Trimming > 0 {
		inodes, _ := h.Trimming(1)
		h.ok(root, &metadata.Trim{Inode: inodes[0]})
	}
	objects, done, err := h.Garbage(1 << 20)
	if err != nil {
		h.Fatal(err)
	}
	h.ok(root, done)
	return objects
}

func (h *harness) countKeys(t table) (n int) {
	if err := disk.Scan(h.db, h.keys.table(t), h.keys.table(t+1), func(_, _ []byte) bool { n++; return true }); err != nil {
		h.Fatal(err)
	}
	return n
}

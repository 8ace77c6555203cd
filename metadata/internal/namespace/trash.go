package namespace

import (
	"path"
	"regexp"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// trashPage bounds the entries in one listing of the trash.
const trashPage = 512

// sillyName is what Linux's NFS client renames a file to, in place of deleting it while it is open.
var sillyName = regexp.MustCompile(`^\.nfs[0-9a-f]{24}$`)

func (n *inode) trashed() bool { return n.Nameless && n.Holder.Head == 0 }

// trash is the key of a deletion. Seconds before 1970 come only from a clock that is wrong.
func (s keyspace) trash(share id.Share, d metadata.Deletion) key {
	seconds := uint64(max(d.Time.Sec, 0))
	return s.table(trashTable).number(uint64(share)).number(seconds).number(uint64(d.Time.Nsec)).number(uint64(d.Inode))
}

func (n *inode) deletion() metadata.Deletion {
	return metadata.Deletion{Time: n.Deleted, Inode: n.Inode}
}

// noteDeletion records the last name that n had in its own share, if that has a trash.
func (b *Batch) noteDeletion(n *inode, name string) {
	if d := &b.request.Disposal; d.Trash && !n.Hidden {
		if n.PreSillyName != "" && sillyName.MatchString(name) {
			name = n.PreSillyName
		}
		n.TrashPath = path.Join(d.Dir, name)
		n.Deleted = b.now
	}
}

// dispose deals with an inode that has no name: a head holds it, or else it goes to
// the trash, or else it is destroyed. The caller then saves it.
func (b *Batch) dispose(n *inode, holder metadata.Grant) {
	if holder.Head == 0 && n.TrashPath == "" {
		n.Links = 0
		b.destroy(n)
	} else {
		n.Nameless = true
		n.Holder = holder
		n.Parent, n.Name = 0, ""
		n.Pinned = false
	}
	if n.Links > 0 && n.trashed() {
		n.Grant = metadata.Grant{}
		b.editClaims(n, func(t *claim.Table) { *t = claim.Table{} })
	}
	if n.Nameless || n.lists != (lists{}) {
		b.classify(n)
	}
}

// inTrash returns the inode of a deletion.
func (b *Batch) inTrash(d metadata.Deletion) (*inode, metadata.Errno) {
	n, errno := b.findEvenTrashed(d.Inode)
	if errno == 0 && (!n.trashed() || n.deletion() != d) {
		errno = metadata.ErrNotFound
	}
	return n, errno
}

func (b *Batch) purge(op *metadata.Purge) metadata.Errno {
	n, errno := b.inTrash(op.Deletion)
	if errno == 0 {
		n.TrashPath = ""
		b.dispose(n, metadata.Grant{})
		b.save(n, &b.reply.Node)
	}
	return errno
}

func (b *Batch) retrieve(op *metadata.Retrieve) metadata.Errno {
	n, errno := b.inTrash(op.Deletion)
	if errno == 0 {
		b.dispose(n, b.request.From)
		b.save(n, &b.reply.Node)
	}
	return errno
}

// abandoned reports whether n is held by an incarnation that has ended.
func (r *reader) abandoned(n *inode) bool {
	head := r.heads[n.Holder.Head]
	return n.Holder.Head != 0 && !head.Runs(n.Holder.Epoch) && head.Floor >= n.Holder.Epoch.Incarnation()
}

func (b *Batch) heldByCaller(n *inode) bool {
	return n.Holder.Head != 0 && n.Holder.Head == b.request.From.Head
}

func (b *Batch) letGo(op *metadata.LetGo) metadata.Errno {
	n, errno := b.find(op.Inode)
	if errno == 0 && (b.heldByCaller(n) || b.abandoned(n)) {
		b.dispose(n, metadata.Grant{})
		b.save(n, &b.reply.Node)
	}
	return errno
}

func (r *reader) listTrash(op *metadata.ListTrash, reply *metadata.Reply) {
	if r.ledger.Trashed == 0 {
		return
	}
	end := r.keys.trash(op.Share+1, metadata.Deletion{})
	if op.Before != (metadata.Time{}) {
		end = r.keys.trash(op.Share, metadata.Deletion{Time: op.Before})
	}
	r.scan(r.keys.trash(op.Share, op.After).past(), end, func(k key, _ []byte) bool {
		if n := r.own(id.Inode(k.lastNumber())); n != nil {
			reply.Trashed = append(reply.Trashed, metadata.Trashed{
				Deletion: n.deletion(),
				Path:     n.TrashPath,
				Type:     n.Type,
				Size:     n.Size,
				UID:      n.UID,
			})
		}
		reply.More = len(reply.Trashed) == trashPage
		return !reply.More
	})
}

// Abandoned returns the inodes that are held by heads which have been fenced.
func (m *Machine) Abandoned() (inodes []id.Inode, err error) {
	err = m.read(func(r *reader) {
		if r.ledger.Held == 0 {
			return
		}
		r.forEachListed(heldTable, int(r.ledger.Held), func(ino id.Inode) {
			if n := r.own(ino); n != nil && r.abandoned(n) {
				inodes = append(inodes, ino)
			}
		})
	})
	return inodes, err
}

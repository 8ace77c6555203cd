package namespace

import (
	"encoding/binary"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
)

// A key is keyPrefix, the rank, a table and that table's own fields, big-endian.
// Everything about one inode is under one prefix, so it can move as a range.
type key []byte

const keyPrefix = 'n'

// rankPrefixSize is what a metadata.Record leaves out of its key.
const rankPrefixSize = 5

type table byte

const (
	loanTable      table = 'b' // number -> loan
	claimedTable   table = 'c' // inode -> nothing
	decisionTable  table = 'd' // term, serial -> Decision
	tombstoneTable table = 'e' // place in the queue -> tombstone
	forwardTable   table = 'f' // inode -> forward
	garbageTable   table = 'g' // place in the queue -> id.Object
	headTable      table = 'h' // node -> metadata.Standing
	inodeTable     table = 'i' // inode, part, ...
	guestTable     table = 'j' // node -> guest
	heldTable      table = 'k' // inode -> nothing
	ledgerTable    table = 'l' // -> Ledger
	markTable      table = 'm' // migration, inode -> nothing
	resultTable    table = 'o' // period, inode, call -> result
	splitTable     table = 'p' // inode -> nothing
	trashTable     table = 'r' // share, time, inode -> nothing
	rootTable      table = 's' // share -> metadata.Entry
	trimTable      table = 't' // inode -> metadata.Range still to be trimmed
	usageTable     table = 'u' // share -> metadata.Usage
	discardTable   table = 'x' // directory of streams -> nothing
	strayTable     table = 'y' // inode -> nothing
	scratchTable   table = 'z' // serial, and then as inodeTable; empty between commands
)

type part byte

const (
	attrPart   part = 'a' // -> inode
	cookiePart part = 'c' // cookie -> metadata.Entry
	inlinePart part = 'd' // -> a small file's bytes, or a symlink's target
	xattrPart  part = 'e' // -> metadata.Xattrs
	claimsPart part = 'l' // -> claim.Table
	namePart   part = 'n' // folded name, 0, name -> metadata.Entry
	objectPart part = 'o' // object -> reference
	extentPart part = 'x' // end offset -> metadata.Extent
)

// pastParts sorts after every part.
const pastParts = 0xff

// keyspace makes the keys of one rank.
type keyspace struct {
	rank id.Rank
	// borrowing is set during a command that has loans, whose keys are in the scratch table.
	borrowing *borrowing
}

// Span returns the bounds of all the keys of a rank's namespace.
func Span(rank id.Rank) (start, end []byte) {
	return keyspace{rank: rank}.table(0), keyspace{rank: rank}.table(0xff)
}

func (s keyspace) table(t table) key {
	return append(binary.BigEndian.AppendUint32(append(make(key, 0, 64), keyPrefix), uint32(s.rank)), byte(t))
}

// local returns this rank's key for that of a record.
func (s keyspace) local(portable []byte) key {
	return append(s.table(0)[:rankPrefixSize], portable...)
}

// about returns the key of an inode in a table that has one for each.
func (s keyspace) about(t table, ino id.Inode) key { return s.table(t).number(uint64(ino)) }

func (s keyspace) part(ino id.Inode, p part) key {
	if s.borrowing.has(ino) {
		return append(s.scratch().number(uint64(ino)), byte(p))
	}
	return append(s.about(inodeTable, ino), byte(p))
}

// folded is the prefix of a name in every case.
func (s keyspace) folded(dir id.Inode, name string) key {
	return append(spelling.AppendFolded(s.part(dir, namePart), name), 0)
}

func (s keyspace) name(dir id.Inode, name string) key { return append(s.folded(dir, name), name...) }

func (s keyspace) cookie(dir id.Inode, cookie metadata.Cookie) key {
	return s.part(dir, cookiePart).number(uint64(cookie))
}

// extent is keyed by the end, so the first key past an offset is the first
// extent that reaches it.
func (s keyspace) extent(ino id.Inode, end uint64) key { return s.part(ino, extentPart).number(end) }

func (s keyspace) object(o id.Object) key { return o.Append(s.part(o.Inode, objectPart)) }

func (s keyspace) garbage(place uint64) key { return s.table(garbageTable).number(place) }
func (s keyspace) head(node id.Node) key    { return s.table(headTable).number(uint64(node)) }
func (s keyspace) root(share id.Share) key  { return s.table(rootTable).number(uint64(share)) }
func (s keyspace) trim(ino id.Inode) key    { return s.about(trimTable, ino) }

func (k key) number(n uint64) key { return binary.BigEndian.AppendUint64(k, n) }

// lastNumber returns the number that ends k.
func (k key) lastNumber() uint64 { return binary.BigEndian.Uint64(k[len(k)-8:]) }

// past returns the first key after all that begin with k, which is not all 0xff.
func (k key) past() key {
	next := append(key(nil), k...)
	for next[len(next)-1] == 0xff {
		next = next[:len(next)-1]
	}
	next[len(next)-1]++
	return next
}

// portable is a key less its rank, in a table that starts with an inode.
type portable []byte

const portableHeadSize = 1 + 8

func (k key) portable() portable { return portable(k[rankPrefixSize:]) }

func (p portable) table() table    { return table(p[0]) }
func (p portable) inode() id.Inode { return id.Inode(binary.BigEndian.Uint64(p[1:])) }

// is reports whether p is in a part of an inode.
func (p portable) is(wanted part) bool {
	return p.table() == inodeTable && len(p) > portableHeadSize && part(p[portableHeadSize]) == wanted
}

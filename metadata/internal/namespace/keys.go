package namespace

import (
	"encoding/binary"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/metadata"
)

// A key is 'n', the rank, a table and that table's own fields, big-endian.
// Everything about one inode is under one prefix, so it can move as a range.
type key []byte

type table byte

const (
	garbageTable table = 'g' // place in the queue -> id.Object
	headTable    table = 'h' // node -> Head
	inodeTable   table = 'i' // inode, part, ...
	ledgerTable  table = 'l' // -> Ledger
	resultTable  table = 'o' // period, inode, call -> metadata.Reply
	rootTable    table = 's' // share -> metadata.Entry
	trimTable    table = 't' // inode -> metadata.Range still to be trimmed
)

type part byte

const (
	attrPart   part = 'a' // -> inode
	cookiePart part = 'c' // cookie -> metadata.Entry
	inlinePart part = 'd' // -> a small file's bytes, or a symlink's target
	namePart   part = 'n' // folded name, 0, name -> metadata.Entry
	objectPart part = 'o' // object -> reference
	extentPart part = 'x' // end offset -> metadata.Extent
)

// keyspace makes the keys of one rank.
type keyspace id.Rank

// Span returns the bounds of all the keys of a rank's namespace.
func Span(rank id.Rank) (start, end []byte) {
	return keyspace(rank).table(0), keyspace(rank).table(0xff)
}

func (s keyspace) table(t table) key {
	return append(binary.BigEndian.AppendUint32(append(make(key, 0, 64), 'n'), uint32(s)), byte(t))
}

func (s keyspace) part(ino id.Inode, p part) key {
	return append(s.table(inodeTable).number(uint64(ino)), byte(p))
}

// name serves exact lookups as a whole, and lookups without case as a prefix.
func (s keyspace) name(dir id.Inode, name string) key {
	return append(append(appendFolded(s.part(dir, namePart), name), 0), name...)
}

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
func (s keyspace) trim(ino id.Inode) key    { return s.table(trimTable).number(uint64(ino)) }

func (k key) number(n uint64) key { return binary.BigEndian.AppendUint64(k, n) }

// lastNumber returns the number that ends k.
func (k key) lastNumber() uint64 { return binary.BigEndian.Uint64(k[len(k)-8:]) }

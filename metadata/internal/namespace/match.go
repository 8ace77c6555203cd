package namespace

import (
	"bytes"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/internal/spelling"
	"github.com/nasd-project/nasd/metadata"
)

// match is entry, and with fold falls back on the name in any other spelling.
// Of several it prefers one in the same case, and then one that differs only in case.
func (r *reader) match(dir id.Inode, name string, fold bool) (e metadata.Entry, found bool) {
	e, found = r.matchCase(dir, name, fold)
	if !fold || found && e.Name == name || !spelling.Varies(name) {
		return e, found
	}
	decomposed := spelling.Decompose(name)
	r.scanSpellings(dir, name, func(stored string, value []byte) bool {
		sameCase := spelling.Decompose(stored) == decomposed
		if sameCase || !found {
			e = metadata.Entry{Name: stored}
			found = r.decode(value, &e)
		}
		return !sameCase
	})
	return e, found
}

// match is the rule for commands. At format 1 they know no spelling but case, whereas a query may, as no replica depends on it.
func (b *Batch) match(dir id.Inode, name string, fold bool) (e metadata.Entry, found bool) {
	if b.ledger.Format() < wire.Format2 {
		return b.matchCase(dir, name, fold)
	}
	return b.reader.match(dir, name, fold)
}

// mayBeRespelled reports whether a name, even one that is too long to store, may be the spelling of one that is not.
func mayBeRespelled(name string) bool {
	const mostGrowth = 3 // from a Hangul syllable to its letters
	return len(name) <= mostGrowth*metadata.MaxName && !strings.ContainsAny(name, "/\x00") && spelling.Varies(name)
}

// matchCase is entry, and with fold falls back on the name in any other case.
func (r *reader) matchCase(dir id.Inode, name string, fold bool) (e metadata.Entry, found bool) {
	e, found = r.entry(dir, name)
	if found || !fold {
		return e, found
	}
	r.scanCases(dir, name, func(stored string, value []byte) bool {
		found = r.decode(value, &e)
		e.Name = stored
		return false
	})
	return e, found
}

// entryVisitor is given an entry's name and its record, and reports whether to go on.
type entryVisitor func(name string, value []byte) bool

// scanCases visits a directory's entries of a name in any case.
func (r *reader) scanCases(dir id.Inode, name string, visit entryVisitor) {
	prefix := r.keys.folded(dir, name)
	r.scanAll(prefix, func(k key, value []byte) bool { return visit(string(k[len(prefix):]), value) })
}

// scanSpellings visits a directory's entries of a name in any spelling. It seeks only
// for what may be one, so its cost does not depend on the size of the directory.
func (r *reader) scanSpellings(dir id.Inode, name string, visit entryVisitor) {
	names := r.keys.part(dir, namePart)
	iter, err := r.from.NewIter(&pebble.IterOptions{LowerBound: names, UpperBound: names.past()})
	if err != nil {
		r.fail(err)
		return
	}
	defer func() { r.fail(iter.Close()) }()
	at := func(prefix []byte) bool { return iter.Valid() && bytes.HasPrefix(iter.Key()[len(names):], prefix) }
	seek := func(prefix []byte) bool {
		r.fail(iter.Error())
		iter.SeekGE(slices.Concat(names, prefix))
		return at(prefix)
	}
	for folded := range spelling.Search(name, func(prefix []byte) bool { return at(prefix) || seek(prefix) }) {
		prefix := append(slices.Clip(folded), 0)
		for seek(prefix); at(prefix); iter.Next() {
			stored := string(iter.Key()[len(names)+len(prefix):])
			if spelling.Same(stored, name) && !visit(stored, iter.Value()) {
				return
			}
		}
	}
}

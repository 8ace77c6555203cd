package namespace

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/metadata"
)

// Go cannot hide a field from the rest of its package, so this test does.
func TestOnlyTheKeyWriterReachesAPebbleBatch(t *testing.T) {
	waysIn := []string{"pebbleBatch", "Writer", "Batch", "NewBatch", "NewIndexedBatch", "LogWriter"}
	names, err := filepath.Glob("*.go")
	if err != nil || len(names) == 0 {
		t.Fatalf("found no sources: %v", err)
	}
	files := token.NewFileSet()
	for _, name := range names {
		if name == "keywriter.go" || strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(files, name, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			selector, is := node.(*ast.SelectorExpr)
			if is && slices.Contains(waysIn, selector.Sel.Name) {
				t.Errorf("%s uses %s; write through keyWriter", files.Position(node.Pos()), selector.Sel.Name)
			}
		}
	}
}

func TestNoWriteCanPassTheKeyWriterUnseen(t *testing.T) {
	h := newHarness(t)
	b := h.Begin()
	inodes := h.keys.table(inodeTable)
	for name, write := range map[string]func(){
		"a range of inodes":                  func() { b.out.removeRange(inodes, inodes.past()) },
		"the log's put of an inode":          func() { b.LogWriter().Put(h.keys.part(h.top, attrPart), &metadata.Attr{}) },
		"the log's range over the namespace": func() { b.LogWriter().RemoveRange([]byte("a"), []byte("z")) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("it was allowed")
				}
			}()
			write()
		})
	}
	if err := b.Commit(); err != nil {
		t.Fatal(err)
	}
	h.ok(root, &metadata.GetAttr{Inode: h.top})
}

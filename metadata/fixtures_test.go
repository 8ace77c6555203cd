package metadata

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"math/rand"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

var freeze = flag.String("freeze", "", "add a fixture of this name, with today's formats")

func kindOf(r *Request) string {
	kind := reflect.TypeOf(r.Op).Elem().Name()
	if c, is := r.Op.(*Claim); is {
		kind += "." + reflect.TypeOf(c.Action).Elem().Name()
	}
	return kind
}

// everyRequest returns a line for each operation, with all its fields set.
func everyRequest() (lines []byte) {
	random := rand.New(rand.NewSource(1))
	add := func(op Op) {
		r := &Request{Op: op, Call: "call"}
		for _, part := range []wire.Message{&r.From, &r.Cred, &r.Via} {
			fill(reflect.ValueOf(part).Elem(), random)
		}
		lines = fmt.Appendf(lines, "%s %x\n", kindOf(r), wire.Append(nil, r))
	}
	for _, op := range ops.All() {
		if _, varies := op.(*Claim); !varies {
			fill(reflect.ValueOf(op).Elem(), random)
			add(op)
		}
	}
	for _, action := range claim.Actions.All() {
		fill(reflect.ValueOf(action).Elem(), random)
		add(&Claim{Inode: 1, Action: action, Insists: true, Vetted: claim.Holder{Head: 2, Epoch: 3}})
	}
	return lines
}

// Any of them may be in a log when a node is upgraded, or come from a node that has yet to be.
func TestTheRequestsOfEveryReleaseDecode(t *testing.T) {
	if *freeze != "" {
		if err := os.WriteFile("testdata/"+*freeze+".requests", everyRequest(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	fixtures, _ := filepath.Glob("testdata/*.requests")
	if len(fixtures) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, fixture := range fixtures {
		lines, err := os.ReadFile(fixture)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(lines)) {
			kind, text, _ := strings.Cut(strings.TrimSpace(line), " ")
			stored, _ := hex.DecodeString(text)
			var r Request
			if err := wire.Decode(stored, &r); err != nil || kindOf(&r) != kind || !bytes.Equal(wire.Append(nil, &r), stored) {
				t.Errorf("%s of %s became %+v: %v", kind, fixture, r.Op, err)
			}
		}
	}
}

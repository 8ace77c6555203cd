package metadata

import (
	"errors"
	"fmt"
	"math/rand"
	"reflect"
	"testing"
	"testing/quick"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// same compares values in which an empty slice and a nil one are alike.
func same(a, b wire.Message) bool { return fmt.Sprintf("%+v", a) == fmt.Sprintf("%+v", b) }

// mend brings the random placement groups in a value into range.
func mend(v reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[id.Group]():
		v.SetUint(v.Uint() % id.Groups)
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			mend(field)
		}
	case v.Kind() == reflect.Slice:
		for _, item := range v.Seq2() {
			mend(item)
		}
	}
}

// This catches a field that was added to a type but not to its Fields.
func TestEveryFieldOfEveryMessageIsEncoded(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	types := []reflect.Type{reflect.TypeFor[Reply](), reflect.TypeFor[Cred]()}
	for _, create := range newOp {
		types = append(types, reflect.TypeOf(create()).Elem())
	}
	for _, kind := range types {
		for range 20 {
			value, _ := quick.Value(kind, random)
			mend(value)
			sent, got := value.Addr().Interface().(wire.Message), reflect.New(kind).Interface().(wire.Message)
			if err := wire.Decode(wire.Append(nil, sent), got); err != nil || !same(sent, got) {
				t.Fatalf("%v: %v\nsent %+v\n got %+v", kind, err, sent, got)
			}
		}
	}
}

func TestAnUnknownOperationIsRefusedAsNewer(t *testing.T) {
	if err := wire.Decode([]byte{1 << 3, 127}, &Request{}); !errors.Is(err, wire.ErrNewer) {
		t.Fatalf("got %v", err)
	}
}

func FuzzRequest(f *testing.F) {
	for _, create := range newOp {
		f.Add(wire.Append(nil, &Request{Op: create(), Call: "call", Cred: Cred{Groups: []GID{1}}}))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second Request
		if wire.Decode(input, &first) != nil {
			return
		}
		if err := wire.Decode(wire.Append(nil, &first), &second); err != nil || !same(first.Op, second.Op) {
			t.Fatalf("%+v became %+v: %v", first.Op, second.Op, err)
		}
	})
}

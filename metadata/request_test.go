package metadata

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand"
	"net/netip"
	"reflect"
	"testing"
	"testing/quick"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata/claim"
)

// same compares values in which an empty slice and a nil one are alike.
func same(a, b wire.Message) bool { return fmt.Sprintf("%+v", a) == fmt.Sprintf("%+v", b) }

// fill gives every field of a value a random content.
func fill(v reflect.Value, random *rand.Rand) {
	switch {
	case v.Type() == reflect.TypeFor[id.Group]():
		v.SetUint(random.Uint64() % id.Groups)
	case v.Type() == reflect.TypeFor[netip.Addr]():
		v.Set(reflect.ValueOf(netip.AddrFrom4([4]byte{192, 0, 2, byte(random.Int())})))
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field, random)
		}
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		for _, item := range v.Seq2() {
			fill(item, random)
		}
	default:
		value, _ := quick.Value(v.Type(), random)
		v.Set(value)
	}
}

// This catches a field that was added to a type but not to its Fields.
func TestEveryFieldOfEveryMessageIsEncoded(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	types := []reflect.Type{reflect.TypeFor[Reply](), reflect.TypeFor[Cred]()}
	for _, op := range ops.All() {
		if _, varies := op.(*Claim); !varies {
			types = append(types, reflect.TypeOf(op).Elem())
		}
	}
	for _, action := range claim.Actions.All() {
		types = append(types, reflect.TypeOf(action).Elem())
	}
	for _, kind := range types {
		for range 20 {
			value := reflect.New(kind).Elem()
			fill(value, random)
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
	for _, op := range ops.All() {
		if c, is := op.(*Claim); is {
			c.Action = &claim.Opening{}
		}
		f.Add(wire.Append(nil, &Request{Op: op, Call: "call", Cred: Cred{Groups: []GID{1}}}))
	}
	f.Add([]byte("\bP")) // a claim with no action
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second Request
		if wire.Decode(input, &first) != nil {
			return
		}
		if err := wire.Decode(wire.Append(nil, &first), &second); err != nil || !bytes.Equal(wire.Append(nil, &first), wire.Append(nil, &second)) {
			t.Fatalf("%+v became %+v: %v", first.Op, second.Op, err)
		}
	})
}

package wire_test

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/nasd-project/nasd/coordination/wire"
)

type leaf struct {
	Small uint8
	Blob  []byte
}

func (l *leaf) Fields(c *wire.Codec) {
	wire.Uint(c, 1, &l.Small)
	wire.Bytes(c, 2, &l.Blob)
}

type tree struct {
	Signed int64
	Flag   bool
	Name   string
	Counts []uint32
	One    leaf
	Many   []leaf
}

func (t *tree) Fields(c *wire.Codec) {
	wire.Int(c, 1, &t.Signed)
	wire.Bool(c, 2, &t.Flag)
	wire.Bytes(c, 3, &t.Name)
	wire.Uints(c, 4, &t.Counts)
	wire.Nested(c, 5, &t.One)
	wire.List(c, 20, &t.Many)
}

func sample(blobSize int) *tree {
	return &tree{-7, true, "caf\xe9", []uint32{0, 1 << 31}, leaf{255, bytes.Repeat([]byte{9}, blobSize)}, []leaf{{}, {Small: 1}}}
}

func TestMessagesRoundTripAtEveryLengthOfPrefix(t *testing.T) {
	for _, size := range []int{1, 122, 123, 124, 16377, 16378, 16379, 3 << 20} {
		var got tree
		if err := wire.Decode(wire.Append(nil, sample(size)), &got); err != nil || !reflect.DeepEqual(&got, sample(size)) {
			t.Errorf("a blob of %d bytes did not round-trip: %v", size, err)
		}
	}
}

func TestProtobufReadsTheEncoding(t *testing.T) {
	var got durationpb.Duration
	if err := proto.Unmarshal(wire.Append(nil, &leaf{Small: 200}), &got); err != nil || got.GetSeconds() != 200 {
		t.Fatalf("got %v, %v", &got, err)
	}
}

func TestBadInputIsRefusedByKind(t *testing.T) {
	for name, test := range map[string]struct {
		input []byte
		want  error
	}{
		"unknown field": {[]byte{1 << 3, 1, 9 << 3, 1}, wire.ErrNewer},
		"overflow":      {[]byte{1 << 3, 0x80, 0x02}, wire.ErrMalformed},
		"cut short":     {[]byte{2<<3 | 2, 5, 'a'}, wire.ErrMalformed},
	} {
		if err := wire.Decode(test.input, &leaf{}); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

// hinted is a leaf as later releases may send it. This one knows only the second of their hints.
type hinted struct {
	leaf
	First, Second, Third uint8
	Critical             bool
	current              bool
}

func (h *hinted) Fields(c *wire.Codec) {
	h.leaf.Fields(c)
	if h.current {
		wire.Uint(c, wire.FirstSkippable+1, &h.Second)
		return
	}
	wire.Bool(c, wire.FirstSkippable-1, &h.Critical)
	wire.Uint(c, wire.FirstSkippable, &h.First)
	wire.Uint(c, wire.FirstSkippable+1, &h.Second)
	wire.Uint(c, wire.FirstSkippable+2, &h.Third)
}

// laterTree has such leaves where tree has plain ones.
type laterTree struct {
	One  hinted
	Many []hinted
}

func (t *laterTree) Fields(c *wire.Codec) {
	wire.Nested(c, 5, &t.One)
	wire.List(c, 20, &t.Many)
}

func TestOnlyMessagesSkipAndOnlyWhatIsSkippable(t *testing.T) {
	later := hinted{leaf: leaf{Small: 7}, First: 1, Second: 2, Third: 3}
	encoded := wire.Append(nil, &laterTree{later, []hinted{later, later}})
	var got tree
	want := tree{One: later.leaf, Many: []leaf{later.leaf, later.leaf}}
	if err := wire.DecodeReceived(encoded, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("a message with hints came out as %+v, %v", got, err)
	}
	if err := wire.Decode(encoded, &tree{}); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("a stored record with hints: got %v, want it refused", err)
	}
	partly := hinted{current: true}
	if err := wire.DecodeReceived(wire.Append(nil, &later), &partly); err != nil || partly.Second != 2 {
		t.Errorf("a known hint between unknown ones came out as %d, %v", partly.Second, err)
	}
	later.Critical = true
	if err := wire.DecodeReceived(wire.Append(nil, &later), &leaf{}); !errors.Is(err, wire.ErrNewer) {
		t.Errorf("a message with a field that is not skippable: got %v, want it refused", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(wire.Append(nil, sample(200)))
	f.Add(wire.Append(nil, &laterTree{One: hinted{First: 1}}))
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second tree
		if wire.DecodeReceived(input, &first) != nil {
			return
		}
		if err := wire.Decode(wire.Append(nil, &first), &second); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v became %+v: %v", first, second, err)
		}
	})
}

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

func FuzzDecode(f *testing.F) {
	f.Add(wire.Append(nil, sample(200)))
	f.Fuzz(func(t *testing.T, input []byte) {
		var first, second tree
		if wire.Decode(input, &first) != nil {
			return
		}
		if err := wire.Decode(wire.Append(nil, &first), &second); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v became %+v: %v", first, second, err)
		}
	})
}

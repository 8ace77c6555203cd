package nfsacl

import (
	"reflect"
	"testing"

	"github.com/nasd-project/nasd/exports/nfs/internal/xdr"
)

func FuzzListsSurviveBeingSentOn(f *testing.F) {
	for _, words := range [][]uint32{
		{1, 4, 4, 1, 1001, 6, 4, 50, 4, 16, 0, 4, 32, 0, 0, 0, 0},
		{5, 0, 0, 5, 5, 0x1001, 0, 7, 0x1002, 1002, 5, 0x1004, 0, 0, 0x1010, 0, 0xff, 0x1020, 0, 0},
		{10, 4, 0, 1024, 0},
	} {
		var w xdr.Writer
		for _, word := range words {
			w.Uint32(word)
		}
		f.Add(w.Bytes)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		r := &xdr.Reader{Rest: message}
		first := Decode(r)
		if len(first.Access)+len(first.Default) > len(message)/entrySize+1 {
			t.Fatalf("%d bytes became %+v", len(message), first)
		}
		if r.Bad || len(first.Access) > 0 && first.Access.Check() != nil || len(first.Default) > 0 && first.Default.Check() != nil {
			return
		}
		var w xdr.Writer
		first.Encode(&w, 1001, 50)
		r = &xdr.Reader{Rest: w.Bytes}
		second := Decode(r)
		if r.Bad || len(r.Rest) > 0 || len(w.Bytes) > first.MaxSize() || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v became %+v, in %d bytes", first, second, len(w.Bytes))
		}
	})
}

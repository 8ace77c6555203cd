package floating

import (
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/coordination/id"
)

func TestAddressesSpreadWithTheFewestMoves(t *testing.T) {
	for _, c := range []struct {
		holders, able []id.Node
		want          string
	}{
		{[]id.Node{0, 0, 0}, []id.Node{1, 2, 3}, "[1 2 3]"},
		{[]id.Node{3, 1, 2}, []id.Node{1, 2, 3}, "[3 1 2]"},
		{[]id.Node{3, 1, 2}, []id.Node{1, 3}, "[3 1 1]"},
		{[]id.Node{3, 1, 1}, []id.Node{1, 2, 3}, "[3 2 1]"},
		{[]id.Node{1, 1, 0, 0}, []id.Node{1, 2}, "[1 1 2 2]"},
		{[]id.Node{2}, []id.Node{1, 2}, "[2]"},
		{[]id.Node{2}, nil, "[0]"},
	} {
		var standings []standing
		for _, holder := range c.holders {
			standings = append(standings, standing{holder, c.able})
		}
		if got := fmt.Sprint(plan(standings)); got != c.want {
			t.Errorf("%v among %v: got %s, want %s", c.holders, c.able, got, c.want)
		}
	}
}

package namespace

import "testing"

func TestAFilterForgetsNothingAndSeldomErrs(t *testing.T) {
	const count = 300_000
	f, mistakes := new(filter), 0
	for i := range uint64(count) {
		f.add(key{}.number(i))
	}
	for i := range uint64(count) {
		if !f.mayHave(key{}.number(i)) {
			t.Fatalf("key %d is lost", i)
		}
		if f.mayHave(key{}.number(count + i)) {
			mistakes++
		}
	}
	if mistakes > count/50 {
		t.Errorf("it claims %d of %d keys that it never had", mistakes, count)
	}
}

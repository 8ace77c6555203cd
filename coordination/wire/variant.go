package wire

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
)

// Kind is the number by which a variant is stored.
type Kind uint8

// Variants are the messages that may stand in one field.
type Variants[M Message] struct {
	blanks map[Kind]reflect.Type
	kinds  map[reflect.Type]Kind
}

// NewVariants numbers the types of some pointers.
func NewVariants[M Message](examples map[Kind]M) *Variants[M] {
	v := &Variants[M]{map[Kind]reflect.Type{}, map[reflect.Type]Kind{}}
	for kind, example := range examples {
		v.blanks[kind], v.kinds[reflect.TypeOf(example)] = reflect.TypeOf(example).Elem(), kind
	}
	return v
}

// All returns a zero message of each kind.
func (v *Variants[M]) All() (all []M) {
	for _, kind := range slices.Sorted(maps.Keys(v.blanks)) {
		all = append(all, reflect.New(v.blanks[kind]).Interface().(M))
	}
	return all
}

// Variant declares two fields: a message's kind, and after that the message.
func Variant[M Message](c *Codec, number Number, among *Variants[M], m *M) {
	kind := among.kinds[reflect.TypeOf(*m)]
	Uint(c, number, &kind)
	if c.decoding {
		blank, known := among.blanks[kind]
		if !known {
			c.Fail(fmt.Errorf("kind %d of %v was %w", kind, reflect.TypeFor[M](), ErrNewer))
			return
		}
		*m = reflect.New(blank).Interface().(M)
	}
	Required(c, number+1, *m)
}

// Required is Nested for a message that may hold a variant, which must not be left nil because the field is absent.
func Required(c *Codec, number Number, m Message) {
	if !c.decoding {
		Nested(c, number, m)
		return
	}
	body, _ := c.takeBytes(number)
	c.decode(body, m)
}

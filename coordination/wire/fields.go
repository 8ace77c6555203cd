package wire

import (
	"encoding"

	"google.golang.org/protobuf/encoding/protowire"
)

type unsigned interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64
}

// Uint declares an unsigned field.
func Uint[T unsigned](c *Codec, number Number, v *T) {
	if !c.decoding {
		if *v != 0 {
			c.putVarint(number, uint64(*v))
		}
	} else if raw, ok := c.takeVarint(number); ok {
		*v = narrow[T](c, raw)
	}
}

// Uints declares a repeated unsigned field.
func Uints[T unsigned](c *Codec, number Number, list *[]T) {
	if !c.decoding {
		for _, v := range *list {
			c.putVarint(number, uint64(v))
		}
		return
	}
	for raw, ok := c.takeVarint(number); ok; raw, ok = c.takeVarint(number) {
		*list = append(*list, narrow[T](c, raw))
	}
}

func narrow[T unsigned](c *Codec, raw uint64) T {
	if uint64(T(raw)) != raw {
		c.Fail(ErrMalformed)
	}
	return T(raw)
}

// Int declares a signed field.
func Int[T ~int64](c *Codec, number Number, v *T) {
	zigzag := protowire.EncodeZigZag(int64(*v))
	Uint(c, number, &zigzag)
	if c.decoding {
		*v = T(protowire.DecodeZigZag(zigzag))
	}
}

// Bool declares a flag.
func Bool(c *Codec, number Number, v *bool) {
	bit := protowire.EncodeBool(*v)
	Uint(c, number, &bit)
	if c.decoding {
		*v = bit != 0
	}
}

// Bytes declares a field of any bytes. A decoded slice aliases the input.
func Bytes[T ~[]byte | ~string](c *Codec, number Number, v *T) {
	if !c.decoding {
		if len(*v) > 0 {
			c.buf = protowire.AppendTag(c.buf, number, protowire.BytesType)
			c.buf = append(protowire.AppendVarint(c.buf, uint64(len(*v))), *v...)
		}
	} else if raw, ok := c.takeBytes(number); ok && len(raw) > 0 {
		*v = T(raw)
	}
}

// Nested declares a field that is a message.
func Nested(c *Codec, number Number, m Message) {
	if !c.decoding {
		if start := len(c.buf); c.putMessage(number, m) == 0 {
			c.buf = c.buf[:start]
		}
	} else if body, ok := c.takeBytes(number); ok {
		c.decode(body, m)
	}
}

// List declares a repeated field of messages.
func List[T any, P interface {
	*T
	Message
}](c *Codec, number Number, list *[]T) {
	if !c.decoding {
		for i := range *list {
			c.putMessage(number, P(&(*list)[i]))
		}
		return
	}
	for body, ok := c.takeBytes(number); ok; body, ok = c.takeBytes(number) {
		var zero T
		*list = append(*list, zero)
		c.decode(body, P(&(*list)[len(*list)-1]))
	}
}

// binary is a type with a binary form of its own, such as an address.
type binary[T any] interface {
	*T
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

// Binary declares a field that has a binary form.
func Binary[T comparable, P binary[T]](c *Codec, number Number, v *T) {
	list := []T{*v}
	if c.decoding || *v == *new(T) {
		list = nil
	}
	Binaries[T, P](c, number, &list)
	if c.decoding && len(list) > 0 {
		*v = list[0]
	}
}

// Binaries is Binary for a repeated field.
func Binaries[T any, P binary[T]](c *Codec, number Number, list *[]T) {
	if !c.decoding {
		for i := range *list {
			raw, _ := P(&(*list)[i]).AppendBinary(nil) // No type that is used here fails to encode.
			c.buf = protowire.AppendBytes(protowire.AppendTag(c.buf, number, protowire.BytesType), raw)
		}
		return
	}
	for raw, ok := c.takeBytes(number); ok; raw, ok = c.takeBytes(number) {
		var v T
		if P(&v).UnmarshalBinary(raw) != nil {
			c.Fail(ErrMalformed)
		}
		*list = append(*list, v)
	}
}

// Strings declares a repeated field of text.
func Strings(c *Codec, number Number, list *[]string) {
	if !c.decoding {
		for _, text := range *list {
			c.buf = protowire.AppendString(protowire.AppendTag(c.buf, number, protowire.BytesType), text)
		}
		return
	}
	for raw, ok := c.takeBytes(number); ok; raw, ok = c.takeBytes(number) {
		*list = append(*list, string(raw))
	}
}

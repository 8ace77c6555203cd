package coordination

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// encode is for this package's own records, which always have a JSON form.
func encode[T any](record T) string {
	text, err := json.Marshal(record)
	if err != nil {
		panic(err)
	}
	return string(text)
}

// decode reads the value of a key. A missing one is zero.
func decode[T any](key, text string) (record T, err error) {
	if text == "" {
		return record, nil
	}
	if err := json.Unmarshal([]byte(text), &record); err != nil {
		return record, fmt.Errorf("read %s from etcd: %w", key, err)
	}
	return record, nil
}

func fetch[T any](stm concurrency.STM, key string) (T, error) { return decode[T](key, stm.Get(key)) }

// list reads the records under a prefix that is not mirrored.
func list[T any](ctx context.Context, c *Cluster, prefix string) ([]T, error) {
	found, err := c.etcd.Get(ctx, prefix, clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	records := make([]T, len(found.Kvs))
	for i, kv := range found.Kvs {
		records[i], err = decode[T](string(kv.Key), string(kv.Value))
		if err != nil {
			return nil, err
		}
	}
	return records, nil
}

// replace stores an edited record. Every edit goes through it, so that none drops what a later release has added.
func replace[T any](stm concurrency.STM, key string, edited T) {
	stm.Put(key, encodeOver(stm.Get(key), edited))
}

// encodeOver encodes an edited record, with the fields of its stored form that T does not have.
func encodeOver[T any](stored string, edited T) string {
	var record T
	if json.Unmarshal([]byte(stored), &record) != nil || encode(record) == stored {
		return encode(edited)
	}
	return string(keepUnknown([]byte(stored), []byte(encode(record)), []byte(encode(edited))))
}

// object is a JSON object whose values are left as they were written.
type object map[string]json.RawMessage

// keepUnknown adds to edited the fields that stored has and known lacks, at any depth.
// Known is what decoding and encoding leave of stored.
func keepUnknown(stored, known, edited json.RawMessage) json.RawMessage {
	if s, k, e, are := allAs[object](stored, known, edited); are && e != nil {
		for name, value := range s {
			switch {
			case k[name] == nil && e[name] == nil:
				e[name] = value
			case k[name] != nil && e[name] != nil:
				e[name] = keepUnknown(value, k[name], e[name])
			}
		}
		return []byte(encode(e))
	}
	if s, k, e, are := allAs[[]json.RawMessage](stored, known, edited); are && len(s) == len(k) {
		ids := make([]json.RawMessage, len(s))
		for i := range s {
			ids[i] = idOf(s[i])
		}
		for i := range e { // An edit may have added, removed or moved entries.
			id := idOf(e[i])
			j := slices.IndexFunc(ids, func(other json.RawMessage) bool { return bytes.Equal(other, id) })
			if id != nil && j >= 0 {
				e[i] = keepUnknown(s[j], k[j], e[i])
			}
		}
		return []byte(encode(e))
	}
	return edited
}

// allAs decodes three values, and reports whether each is a T.
func allAs[T any](a, b, c json.RawMessage) (x, y, z T, are bool) {
	are = json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && json.Unmarshal(c, &z) == nil
	return x, y, z, are
}

// idOf returns the "id" of an entry of a list, or nil.
func idOf(entry json.RawMessage) json.RawMessage {
	var fields object
	_ = json.Unmarshal(entry, &fields) // Anything but an object has no fields.
	return fields["id"]
}

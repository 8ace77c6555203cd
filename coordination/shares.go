package coordination

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/share"
)

// The refusals of the share calls.
var (
	ErrShareExists = errors.New("there is already a share of that name")
	ErrNoShare     = errors.New("there is no share of that name")
)

type shareRecord struct {
	share.Share
	Removed bool `json:"removed,omitempty"`
	// Advisory names the options of later releases that a head may ignore and still serve the share.
	Advisory []string `json:"advisory,omitempty"`
}

func shareKey(share id.Share) string { return fmt.Sprint(sharesKey, share) }

// NewShareID returns an ID that no share has had.
func (c *Cluster) NewShareID(ctx context.Context) (next id.Share, err error) {
	_, err = c.transact(ctx, func(stm concurrency.STM) error {
		number, err := count(stm, "shares")
		next = id.Share(number)
		return err
	})
	return next, err
}

// AddShare starts to serve a share whose root exists.
func (c *Cluster) AddShare(ctx context.Context, s share.Share) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		name := shareNamesKey + share.Key(s.Name)
		if stm.Get(name) != "" {
			return ErrShareExists
		}
		stm.Put(name, encode(s.ID))
		stm.Put(shareKey(s.ID), encode(shareRecord{Share: s}))
		return nil
	})
}

func (c *Cluster) editShare(ctx context.Context, name string, edit func(concurrency.STM, *shareRecord) error) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		number, err := fetch[id.Share](stm, shareNamesKey+share.Key(name))
		if err != nil || number == 0 {
			return cmp.Or(err, ErrNoShare)
		}
		record, err := fetch[shareRecord](stm, shareKey(number))
		if err == nil {
			err = edit(stm, &record)
		}
		replace(stm, shareKey(number), record)
		return err
	})
}

// SetShare changes a share's options. It may call edit more than once.
func (c *Cluster) SetShare(ctx context.Context, name string, edit func(*share.Options)) (changed share.Share, err error) {
	err = c.editShare(ctx, name, func(_ concurrency.STM, record *shareRecord) error {
		edit(&record.Options)
		changed = record.Share
		return record.Check()
	})
	return changed, err
}

// RemoveShare stops serving a share and frees its name. The share stays in
// State.Removed until ForgetShare.
func (c *Cluster) RemoveShare(ctx context.Context, name string) error {
	return c.editShare(ctx, name, func(stm concurrency.STM, record *shareRecord) error {
		stm.Del(shareNamesKey + share.Key(name))
		record.Removed = true
		return nil
	})
}

// ForgetShare drops a removed share, once its files are gone.
func (c *Cluster) ForgetShare(ctx context.Context, share id.Share) error {
	_, err := c.etcd.Delete(ctx, shareKey(share))
	return err
}

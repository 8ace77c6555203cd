package coordination

import (
	"context"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

// EditMap changes the map, and gives it a new version if edit did anything. It
// may call edit more than once.
func (c *Cluster) EditMap(ctx context.Context, edit func(*topology.Map) error) error {
	return c.change(ctx, func(stm concurrency.STM) error { return editMap(stm, edit) })
}

// Admit is EditMap for a node that joins. No upgrade can come between the check of its newest format and the edit.
func (c *Cluster) Admit(ctx context.Context, newest wire.Format, edit func(*topology.Map) error) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		charter, err := parseCharter(stm.Get(charterKey))
		if err != nil {
			return err
		}
		if err := charter.vetProgram(newest); err != nil {
			return err
		}
		return editMap(stm, edit)
	})
}

func editMap(stm concurrency.STM, edit func(*topology.Map) error) error {
	m, err := fetch[*topology.Map](stm, mapKey)
	if err != nil {
		return err
	}
	before := encode(m)
	if err := edit(m); err != nil {
		return err
	}
	if encode(m) != before {
		m.Version++
		replace(stm, mapKey, m)
	}
	return nil
}

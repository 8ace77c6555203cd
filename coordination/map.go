package coordination

import (
	"context"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/nasd-project/nasd/coordination/topology"
)

// EditMap changes the map, and gives it a new version if edit did anything. It
// may call edit more than once.
func (c *Cluster) EditMap(ctx context.Context, edit func(*topology.Map) error) error {
	return c.change(ctx, func(stm concurrency.STM) error {
		m, err := fetch[*topology.Map](stm, mapKey)
		if err != nil {
			return err
		}
		before := encode(m)
		if err := edit(m); err != nil || encode(m) == before {
			return err
		}
		m.Version++
		stm.Put(mapKey, encode(m))
		return nil
	})
}

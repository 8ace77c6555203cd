package vfs

import "github.com/nasd-project/nasd/coordination/wire"

// Format returns the cluster's. A rank may still follow the one before it for a moment.
func (fs *FS) Format() wire.Format { return fs.cluster.State().Format() }

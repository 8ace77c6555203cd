package wire

// Format is the version of all that a cluster stores and sends. A cluster has one, which only
// rises. A program handles every format up to its newest, and writes none above its cluster's.
type Format uint8

// The formats.
const (
	// Format1 refuses every field that it does not know.
	Format1 Format = 1
	// Format2 has skippable fields in messages, and digests in the ranks' logs.
	Format2 Format = 2

	// NewestFormat is the newest that this program handles, and that of a new cluster.
	NewestFormat = Format2
)

// Package namespace is the state machine of one rank: commands in, replies out,
// with no clock, network or randomness inside. Replicas that apply the same
// commands hold the same keys.
//
// Invariants:
//   - A command checks everything before it writes anything, so a refusal
//     changes nothing but the stored results.
//   - A command's cost does not depend on the size of the file or directory.
//     What would is left on a list, for Trim to finish in steps.
//   - Extents never overlap. An object's reference counts the bytes that
//     extents still use, and at zero the object joins the garbage queue.
//   - Any reference may be to another rank's inode. A command that meets one asks
//     for a loan of it, and is run again.
//
// Every change to a key goes through keyWriter. The stored bytes follow from the
// commands alone, wherever a replica cuts the log into batches or restarts, because
// replicas compare digests of them.
//
// Locking: one goroutine applies commands. Queries run on any goroutine,
// against the Pebble snapshot taken after the last batch, and never wait.
package namespace

package vfs

import "github.com/nasd-project/nasd/coordination/wire"

// KeepsPosixACLs reports whether clients may be shown POSIX ACLs. One that sees a default ACL
// drops its umask and sets the ACL of each file that it makes, which format 1 cannot follow.
func (fs *FS) KeepsPosixACLs() bool { return fs.Format() >= wire.Format2 }

package vfs

import (
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
	"github.com/nasd-project/nasd/metadata/claim"
)

// nameDeleter records who an open that may delete acts as, so that the rank can check again if its name is moved.
func (fs *FS) nameDeleter(who *Caller, o *claim.Open) {
	if o.MayDelete() && fs.Format() >= wire.Format2 {
		o.Deleter = who.Cred.Credential()
	}
}

// removeDue removes the doomed names of a file that wait for no open, starting
// with the one that an action has found. It reports whether that one went.
func (c *claims) removeDue(reply *Reply, spared claim.ParentKey) (removed bool) {
	for reply.Outcome.Bury != (claim.Name{}) {
		left, err := c.removeDoomed(&reply.Node.After, reply.Outcome.Bury, spared)
		if err != nil {
			break
		}
		removed = true
		spared = "" // Its client knows of one name at most.
		if !left.Claims.Has(claim.Doomed) {
			break
		}
		reply, err = c.send(c.life.lasting, "", &metadata.Claim{Inode: left.Inode, Action: &claim.Tidy{}})
		if err != nil {
			break // Its rank removes the rest.
		}
	}
	return removed
}

// removeDoomed removes a name, and returns what is left of its file. It acts as root,
// because the right was checked when the name was doomed, and again if it was moved.
func (c *claims) removeDoomed(a *Attr, name claim.Name, spared claim.ParentKey) (*Attr, error) {
	ctx := c.life.lasting
	who := &Caller{ParentLease: spared}
	op := &Remove{Dir: name.Dir, Name: name.Name, IsDir: a.Type == Directory, Expect: a.Inode}
	reply, err := c.uncontested(ctx, who, func() (*Reply, error) { return c.commands.send(ctx, who, 0, op) })
	if refused(err) {
		_ = c.applyOnce(ctx, a.Inode, claim.CallOff(name, c.ranks.cluster.State().Format())) // Failing that, its rank does.
	}
	return &reply.Node.After, err
}

package nfs3

import (
	"fmt"
)

// Client is a mounted directory. Copy it to change its Header.
type Client struct {
	*Conn
	Header
	Root Handle
	// Flavors is the list of kinds of credential that MNT gave, as it was sent.
	Flavors string
	// Sync makes every write stable, as the mount option of that name does.
	Sync bool

	hard *hardMount // nil unless it came from Hard
}

// Mount mounts a path, on a server that has MOUNT and NFS on one port.
func (c *Conn) Mount(path string) (Client, error) {
	r, err := c.Call(Header{Program: Mount, Version: 3, Procedure: 1}, Args{}.Str(path))
	if err != nil {
		return Client{}, err
	}
	if status := Status(r.U32()); status != 0 {
		return Client{}, status
	}
	return Client{Conn: c, Root: r.Opaque(), Flavors: string(r.Rest)}, nil
}

// As returns the client acting as another user.
func (c Client) As(uid, gid uint32, groups ...uint32) Client {
	c.UID, c.GID, c.Groups = uid, gid, groups
	return c
}

// Do calls a procedure.
func (c Client) Do(p Procedure, args Args) Result {
	c.Program = NFS
	c.Version = 3
	c.Procedure = uint32(p)
	if c.hard != nil {
		return c.hard.do(c.Header, args)
	}
	r, err := c.Call(c.Header, args)
	if err != nil {
		return Result{Err: err}
	}
	return Parse(p, r)
}

// On starts the arguments of a procedure.
func On(h Handle) Args { return Args{}.Opaque(h) }

// The methods below are the procedures of the same names.

func (c Client) GetAttr(h Handle) Result  { return c.Do(ProcGetAttr, On(h)) }
func (c Client) ReadLink(h Handle) Result { return c.Do(ProcReadLink, On(h)) }
func (c Client) Commit(h Handle) Result   { return c.Do(ProcCommit, On(h).U32(0, 0, 0)) }
func (c Client) Access(h Handle) Result   { return c.Do(ProcAccess, On(h).U32(0x3f)) }

func (c Client) SetAttr(h Handle, s Set) Result { return c.Do(ProcSetAttr, On(h).set(s).U32(0)) }

func (c Client) SetAttrIf(h Handle, s Set, ctime Time) Result {
	return c.Do(ProcSetAttr, On(h).set(s).U32(1).U64(uint64(ctime)))
}

func (c Client) Lookup(dir Handle, name string) Result { return c.Do(ProcLookup, On(dir).Str(name)) }
func (c Client) Remove(dir Handle, name string) Result { return c.Do(ProcRemove, On(dir).Str(name)) }
func (c Client) Rmdir(dir Handle, name string) Result  { return c.Do(ProcRmdir, On(dir).Str(name)) }

func (c Client) Read(h Handle, offset uint64, count int) Result {
	return c.Do(ProcRead, On(h).U64(offset).U32(uint32(count)))
}

func (c Client) Write(h Handle, offset uint64, data []byte, how Stability) Result {
	if c.Sync {
		how = FileSync
	}
	r := c.Do(ProcWrite, On(h).U64(offset).U32(uint32(len(data)), uint32(how)).Opaque(data))
	if r.Err == nil && (int(r.Words[0]) != len(data) || r.Stability < how) {
		r.Err = fmt.Errorf("wrote %d of %d bytes at stability %d", r.Words[0], len(data), r.Stability)
	}
	return r
}

func (c Client) Create(dir Handle, name string, mode uint32) Result {
	return c.Do(ProcCreate, On(dir).Str(name).U32(1).set(Set{Mode: &mode}))
}

func (c Client) CreateUnchecked(dir Handle, name string, s Set) Result {
	return c.Do(ProcCreate, On(dir).Str(name).U32(0).set(s))
}

func (c Client) CreateExclusive(dir Handle, name string, verifier uint64) Result {
	return c.Do(ProcCreate, On(dir).Str(name).U32(2).U64(verifier))
}

func (c Client) Mkdir(dir Handle, name string, mode uint32) Result {
	return c.Do(ProcMkdir, On(dir).Str(name).set(Set{Mode: &mode}))
}

func (c Client) Symlink(dir Handle, name, target string) Result {
	return c.Do(ProcSymlink, On(dir).Str(name).set(Set{}).Str(target))
}

func (c Client) Mknod(dir Handle, name string, kind Type, device uint64) Result {
	return c.Do(ProcMknod, On(dir).Str(name).U32(uint32(kind)).set(Set{}).U64(device))
}

func (c Client) Rename(dir Handle, name string, toDir Handle, toName string) Result {
	return c.Do(ProcRename, On(dir).Str(name).Opaque(toDir).Str(toName))
}

func (c Client) Link(h, dir Handle, name string) Result {
	return c.Do(ProcLink, On(h).Opaque(dir).Str(name))
}

func (c Client) ReadDir(dir Handle, cookie, verifier uint64, count uint32) Result {
	return c.Do(ProcReadDir, On(dir).U64(cookie).U64(verifier).U32(count))
}

func (c Client) ReadDirPlus(dir Handle, cookie uint64, dirCount, maxCount uint32) Result {
	return c.Do(ProcReadDirPlus, On(dir).U64(cookie).U64(0).U32(dirCount, maxCount))
}

// List reads a whole directory, less "." and "..".
func (c Client) List(dir Handle) (all Result) {
	var cookie uint64
	for all.Err == nil && !all.EOF {
		page := c.ReadDirPlus(dir, cookie, 32<<10, 32<<10)
		all.Err, all.EOF = page.Err, page.EOF
		for _, e := range page.Entries {
			cookie = e.Cookie
			if e.Name != "." && e.Name != ".." {
				all.Entries = append(all.Entries, e)
			}
		}
	}
	return all
}

// ReadAll reads a whole file.
func (c Client) ReadAll(h Handle) (all Result) {
	for all.Err == nil && !all.EOF {
		part := c.Read(h, uint64(len(all.Data)), 1<<20)
		all.Err, all.EOF = part.Err, part.EOF
		all.Attr = part.Attr
		all.Data = append(all.Data, part.Data...)
	}
	return all
}

package smb3

// DirectoryLeasing is the capability of that name.
const DirectoryLeasing = 0x20

// NegotiateWith is Negotiate for a client that has other capabilities.
func (c *Conn) NegotiateWith(dialect uint16, capabilities uint32) Reply {
	c.dialect = dialect
	return c.Call(Request{Command: 0, Body: Body{}.Put(uint16(36), uint16(1), uint32(1), capabilities, c.GUID, uint64(0), dialect)})
}

// LeaseV2 returns the create context that asks for a lease of SMB 3. Parent is the key of the lease on the file's directory, or zero.
func LeaseV2(key byte, state uint32, parent byte) Body {
	var flags uint32
	if parent != 0 {
		flags = 4
	}
	return Body{}.Put([16]byte{key}, state, flags, uint64(0), [16]byte{parent}, uint32(0))
}

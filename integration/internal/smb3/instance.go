package smb3

// instanceContext is the name of SMB2_CREATE_APP_INSTANCE_ID.
var instanceContext = [16]byte{0x45, 0xbc, 0xa6, 0x6a, 0xef, 0xa7, 0xf7, 0x4a, 0x90, 0x08, 0xfa, 0x46, 0x2e, 0x14, 0x4d, 0x74}

// AsInstance is Request for a clustered program, which names itself in a first create context.
func (c Create) AsInstance(id byte) Request {
	const size, contextsAt = 56, 48
	others := c.encodeContexts()
	contexts := Body{}.Put(uint32(min(len(others), 1)*size), []uint16{16, 16, 0, 32}, uint32(20), instanceContext)
	contexts = contexts.Put(uint32(20), [16]byte{id}, uint32(0), others)
	r := c.Request()
	r.Body = r.Body[:len(r.Body)-len(others)].Put(contexts)
	le.PutUint32(r.Body[contextsAt+4:], uint32(len(contexts)))
	return r
}

// Package pipe serves the named pipes of IPC$: DCE/RPC (C706, chapter 12), with as
// much of srvsvc, wkssvc, lsarpc, dssetup and samr as browsing and the Security tab
// need. Nothing can be changed through them. Every request gets an answer or a fault.
//
// Locking: a Pipe belongs to one goroutine at a time.
package pipe

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// Host is what a pipe tells its client of.
type Host struct {
	Name   string
	User   string
	Shares []string
	// Accounts is nil for an anonymous client.
	Accounts *account.Table

	listings listings // of the pipe that is called
}

const (
	headerSize, requestHeaderSize = 16, 24

	maxFragment = 4280
	maxCall     = 256 << 10
	maxContexts = 64
)

// The kinds of packet, and their flags.
const (
	request, response, fault = 0, 2, 3
	bind, bindAck, bindNak   = 11, 12, 13
	alter                    = 14

	firstFragment, lastFragment, hasObject = 1, 2, 0x80
)

// The faults.
const (
	faultNoOperation = 0x1c010002
	faultNoInterface = 0x1c010003
	faultProtocol    = 0x1c01000b
	faultDenied      = 0x00000005
	faultBadStub     = 0x000006f7
)

// operation reads a call's arguments and writes its results.
type operation func(*Host, *decoder, *encoder)

// The interfaces and the transfer syntax, by their UUIDs as they are sent.
const ndrSyntax = "\x04\x5d\x88\x8a\xeb\x1c\xc9\x11\x9f\xe8\x08\x00\x2b\x10\x48\x60\x02\x00\x00\x00"

var interfaces = map[string]*service{
	"\xc8\x4f\x32\x4b\x70\x16\xd3\x01\x12\x78\x5a\x47\xbf\x6e\xe1\x88": {operations: srvsvc},
	"\x98\xd0\xff\x6b\x12\xa1\x10\x36\x98\x33\x46\xc3\xf8\x7e\x34\x5a": {operations: wkssvc},
	"\x78\x57\x34\x12\x34\x12\xcd\xab\xef\x00\x01\x23\x45\x67\x89\xab": {operations: lsarpc},
	"\x6a\x28\x19\x39\x0c\xb1\xd0\x11\x9b\xa8\x00\xc0\x4f\xd9\x2e\xf5": {operations: dssetup, needsLogin: true},
	"\x78\x57\x34\x12\x34\x12\xcd\xab\xef\x00\x01\x23\x45\x67\x89\xac": {operations: samr, needsLogin: true},
}

// service is an interface's operations, by number.
type service struct {
	operations map[uint16]operation
	needsLogin bool
}

// pipeNames are the pipes. Each serves every interface.
var pipeNames = []string{"srvsvc", "wkssvc", "lsarpc", "lsass", "dssetup", "samr"}

// Pipe is one client's end of a pipe.
type Pipe struct {
	name     string
	contexts map[uint16]*service
	listings listings
	input    []byte
	call     []byte
	output   [][]byte
}

// Open returns nil if there is no pipe of that name.
func Open(name string) *Pipe {
	name = strings.ToLower(name)
	if !slices.Contains(pipeNames, name) {
		return nil
	}
	return &Pipe{name: name, contexts: map[uint16]*service{}, listings: listings{}}
}

// Write takes bytes from the client, which must have read its last answer.
func (p *Pipe) Write(host *Host, data []byte) error {
	if len(p.output) > 0 || len(data) > maxCall {
		return packet.PipeBusy
	}
	p.input = append(p.input, data...)
	for len(p.input) >= headerSize && len(p.output) == 0 {
		size := int(binary.LittleEndian.Uint16(p.input[8:]))
		if size > len(p.input) {
			break
		}
		p.receive(host, &packet.Reader{Message: p.input[:max(size, headerSize)]})
		p.input = p.input[max(size, headerSize):]
	}
	if len(p.output) > 0 {
		p.input = nil
	}
	return nil
}

// Read returns up to limit bytes of the next message, and whether it has more.
func (p *Pipe) Read(limit int) (data []byte, more bool, err error) {
	if len(p.output) == 0 {
		return nil, false, packet.PipeEmpty
	}
	data = p.output[0][:min(limit, len(p.output[0]))]
	p.output[0] = p.output[0][len(data):]
	if len(p.output[0]) > 0 {
		return data, true, nil
	}
	p.output = p.output[1:]
	return data, false, nil
}

func (p *Pipe) send(kind, flags byte, call uint32, body []byte) {
	w := packet.Writer{Bytes: []byte{5, 0, kind, flags, 0x10, 0, 0, 0}}
	w.U16(uint16(headerSize+len(body)), 0)
	w.U32(call)
	p.output = append(p.output, append(w.Bytes, body...))
}

func (p *Pipe) fail(call, status uint32) {
	var w packet.Writer
	w.U32(0, 0, status, 0)
	p.call = nil
	p.send(fault, firstFragment|lastFragment, call, w.Bytes)
}

func (p *Pipe) receive(host *Host, r *packet.Reader) {
	version := r.U8()
	r.Skip(1) // rpc_vers_minor
	kind := r.U8()
	flags := r.U8()
	format := r.U32()
	r.Skip(2) // frag_length
	authSize := r.U16()
	call := r.U32()
	// The session has authenticated the client, and every client that is known speaks little-endian.
	plain := version == 5 && format&0xff == 0x10 && authSize == 0
	switch {
	case kind == bind && !plain:
		const unknownAuthentication = 8
		p.send(bindNak, firstFragment|lastFragment, call, []byte{unknownAuthentication, 0, 1, 5, 0, 0, 0, 0})
	case plain && (kind == bind || kind == alter):
		p.send(kind+1, firstFragment|lastFragment, call, p.bind(r))
	case plain && kind == request:
		p.request(host, r, flags, call)
	default:
		p.fail(call, faultProtocol)
	}
}

func (p *Pipe) bind(r *packet.Reader) []byte {
	const (
		accepted, rejected    = 0, 2
		noInterface, noSyntax = 1, 2 // why it is rejected
		group                 = 1
	)
	r.Skip(8) // the client's fragment sizes and its group
	var w packet.Writer
	address := `\PIPE\` + p.name + "\x00"
	count := r.U32() & 0xff
	w.U16(maxFragment, maxFragment, group, 0, uint16(len(address)))
	w.Raw([]byte(address))
	w.Align(4)
	w.U32(count)
	for range count {
		context := r.U16()
		syntaxes := r.U16() & 0xff
		offered := interfaces[string(r.Bytes(16))]
		understood := false
		r.Skip(4) // the interface's version
		for range syntaxes {
			syntax := r.Bytes(len(ndrSyntax))
			understood = understood || string(syntax) == ndrSyntax
		}
		if offered == nil || !understood || len(p.contexts) >= maxContexts {
			reason := uint16(noSyntax)
			if offered == nil {
				reason = noInterface
			}
			w.U16(rejected, reason)
			w.Zeros(len(ndrSyntax))
			continue
		}
		p.contexts[context] = offered
		w.U16(accepted, 0)
		w.Raw([]byte(ndrSyntax))
	}
	return w.Bytes
}

func (p *Pipe) request(host *Host, r *packet.Reader, flags byte, call uint32) {
	r.Skip(4) // alloc_hint
	context := r.U16()
	number := r.U16()
	r.Skip(packet.If(flags&hasObject != 0, 16))
	if flags&firstFragment != 0 {
		p.call = nil
	}
	p.call = append(p.call, r.Message[r.At:]...)
	switch {
	case r.Bad || len(p.call) > maxCall:
		p.fail(call, faultProtocol)
	case flags&lastFragment == 0:
	case p.contexts[context] == nil:
		p.fail(call, faultNoInterface)
	case p.contexts[context].needsLogin && host.Accounts == nil:
		p.fail(call, faultDenied)
	case p.contexts[context].operations[number] == nil:
		p.fail(call, faultNoOperation)
	default:
		in := decoder{packet.Reader{Message: p.call}}
		out := encoder{}
		host.listings = p.listings
		p.contexts[context].operations[number](host, &in, &out)
		if in.Bad {
			p.fail(call, faultBadStub)
		} else {
			p.respond(call, context, out.Bytes)
		}
	}
}

func (p *Pipe) respond(call uint32, context uint16, stub []byte) {
	for flags := byte(firstFragment); len(stub) > 0; flags = 0 {
		var w packet.Writer
		size := min(len(stub), maxFragment-requestHeaderSize)
		w.U32(uint32(len(stub)), uint32(context))
		w.Raw(stub[:size])
		stub = stub[size:]
		p.send(response, flags|packet.If[byte](len(stub) == 0, lastFragment), call, w.Bytes)
	}
}

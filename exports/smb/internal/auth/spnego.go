// Package auth logs SMB clients in: SPNEGO (RFC 4178) around a mechanism, of
// which there is NTLMv2 (MS-NLMP).
//
// Locking: a Negotiation belongs to one goroutine at a time.
package auth

import (
	"bytes"
	"crypto/hmac"
	"errors"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// The errors of a login.
var (
	ErrMalformed = errors.New("malformed login token")
	ErrRefused   = errors.New("wrong user name or password")
)

// Mechanism is one login by one method.
type Mechanism interface {
	// OID is the contents of the method's object identifier.
	OID() string
	// Step answers a token. The result is nil until the client is known.
	Step(token []byte) (answer []byte, result *Result, err error)
	// MIC returns the checksum that the client, or else the server, gives a message.
	MIC(message []byte, client bool) []byte
}

// Result is who has logged in. It also names the user who has failed to.
type Result struct {
	// User is empty for an anonymous user, who has no Key.
	User string
	Key  []byte
}

// The DER tags.
const (
	tagOctets     = 0x04
	tagOID        = 0x06
	tagEnumerated = 0x0a
	tagSequence   = 0x30
	tagGSS        = 0x60
	tagField      = 0xa0

	spnegoOID = "\x2b\x06\x01\x05\x05\x02"
)

// The values of negState (RFC 4178, section 4.2.2).
const (
	completed  = 0
	incomplete = 1
	wantMIC    = 3
)

func element(tag byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	switch size := len(body); {
	case size < 0x80:
		return append([]byte{tag, byte(size)}, body...)
	case size < 0x100:
		return append([]byte{tag, 0x81, byte(size)}, body...)
	default:
		return append([]byte{tag, 0x82, byte(size >> 8), byte(size)}, body...)
	}
}

// cut takes an element with a tag from the front of b, or leaves b. It allows the long lengths of BER.
func cut(b []byte, tag byte) (body, rest []byte) {
	r := packet.Reader{Message: b}
	found := r.U8()
	size := int(r.U8())
	if size > 0x80 && size <= 0x84 {
		digits := r.Bytes(size - 0x80)
		size = 0
		for _, digit := range digits {
			size = size<<8 | int(digit)
		}
	}
	body = r.Bytes(size)
	if r.Bad || found != tag {
		return nil, b
	}
	return body, b[r.At:]
}

func inside(b []byte, tags ...byte) []byte {
	for _, tag := range tags {
		b, _ = cut(b, tag)
	}
	return b
}

// Negotiation is one login.
type Negotiation struct {
	// Offered are the mechanisms that the server has.
	Offered []Mechanism

	chosen Mechanism
	// proposed is the client's list, which the MICs protect.
	proposed []byte
	// secondChoice means that the client preferred another mechanism, and so must send a MIC.
	secondChoice bool
	failed       bool
}

// Hint returns the token that tells a client what is offered.
func (n *Negotiation) Hint() []byte {
	var oids [][]byte
	for _, m := range n.Offered {
		oids = append(oids, element(tagOID, []byte(m.OID())))
	}
	mechTypes := element(tagField, element(tagSequence, oids...))
	negTokenInit := element(tagField, element(tagSequence, mechTypes))
	return element(tagGSS, element(tagOID, []byte(spnegoOID)), negTokenInit)
}

// Step is Mechanism.Step for a token of SPNEGO, or a bare one of NTLM as Linux sends. A failure is final.
func (n *Negotiation) Step(token []byte) (answer []byte, result *Result, err error) {
	if n.failed {
		return nil, nil, ErrMalformed
	}
	answer, result, err = n.step(token)
	n.failed = err != nil
	return answer, result, err
}

func (n *Negotiation) step(token []byte) (answer []byte, result *Result, err error) {
	if bytes.HasPrefix(token, []byte(ntlmMagic)) && n.proposed == nil {
		return n.choose(ntlmOID).Step(token)
	}
	var fields [4][]byte
	_, first := cut(inside(token, tagGSS), tagOID)
	rest := slices.Concat(inside(first, tagField, tagSequence), inside(token, tagField+1, tagSequence))
	for i := range fields {
		fields[i], rest = cut(rest, tagField+byte(i))
	}
	inner := inside(fields[2], tagOctets)
	mic := inside(fields[3], tagOctets)
	var choice []byte
	if n.proposed == nil {
		n.proposed = bytes.Clone(fields[0])
		if len(first) == 0 || !n.agree() {
			return nil, nil, ErrMalformed
		}
		choice = element(tagField+1, element(tagOID, []byte(n.chosen.OID())))
		if n.secondChoice {
			return response(wantMIC, choice), nil, nil
		}
		if inner == nil {
			return response(incomplete, choice), nil, nil
		}
	}
	answer, result, err = n.chosen.Step(inner)
	if err != nil {
		return nil, result, err
	}
	if result == nil {
		return response(incomplete, choice, element(tagField+2, element(tagOctets, answer))), nil, nil
	}
	if result.Key == nil || mic == nil && !n.secondChoice {
		return response(completed, choice), result, nil
	}
	if !hmac.Equal(mic, n.chosen.MIC(n.proposed, true)) {
		return nil, result, ErrRefused
	}
	return response(completed, choice, element(tagField+3, element(tagOctets, n.chosen.MIC(n.proposed, false)))), result, nil
}

func (n *Negotiation) choose(oid string) Mechanism {
	if i := slices.IndexFunc(n.Offered, func(m Mechanism) bool { return m.OID() == oid }); i >= 0 {
		return n.Offered[i]
	}
	return nil
}

// agree takes the first of the client's mechanisms that is offered.
func (n *Negotiation) agree() bool {
	rest := inside(n.proposed, tagSequence)
	for {
		var oid []byte
		oid, rest = cut(rest, tagOID)
		if oid == nil {
			return false
		}
		n.chosen = n.choose(string(oid))
		if n.chosen != nil {
			return true
		}
		n.secondChoice = true
	}
}

func response(state byte, fields ...[]byte) []byte {
	negState := element(tagField, element(tagEnumerated, []byte{state}))
	return element(tagField+1, element(tagSequence, negState, slices.Concat(fields...)))
}

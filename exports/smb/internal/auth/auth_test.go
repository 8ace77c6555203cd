package auth

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func newNegotiation() *Negotiation {
	return &Negotiation{Offered: []Mechanism{&NTLM{Server: "S", Now: time.Now, Hash: func(string) []byte { return make([]byte, 16) }}}}
}

func proposal(token []byte, oids ...string) []byte {
	var list []byte
	for _, oid := range oids {
		list = append(list, element(tagOID, []byte(oid))...)
	}
	fields := element(tagSequence, element(tagField, element(tagSequence, list)), element(tagField+2, element(tagOctets, token)))
	return element(tagGSS, element(tagOID, []byte(spnegoOID)), element(tagField, fields))
}

// echo is a mechanism that takes anyone, and whose MIC names its direction.
type echo struct{}

func (echo) OID() string                          { return "echo" }
func (echo) Step([]byte) ([]byte, *Result, error) { return nil, &Result{"u", []byte("key")}, nil }
func (echo) MIC(_ []byte, client bool) []byte     { return fmt.Append(nil, "client ", client) }

func TestASecondChoiceOfMechanismNeedsAMICAndGetsOne(t *testing.T) {
	for mic, want := range map[string]error{"client true": nil, "client false": ErrRefused, "": ErrRefused} {
		n := &Negotiation{Offered: []Mechanism{echo{}}}
		if _, result, err := n.Step(proposal([]byte("a ticket"), "kerberos", "echo")); result != nil || err != nil {
			t.Fatalf("got %v, %v", result, err)
		}
		answer, _, err := n.Step(response(incomplete, element(tagField+3, element(tagOctets, []byte(mic)))))
		if !errors.Is(err, want) || err == nil && !bytes.HasSuffix(answer, []byte("client false")) {
			t.Errorf("%q: got %q, %v", mic, answer, err)
		}
	}
}

func FuzzLogin(f *testing.F) {
	negotiate, authenticate := []byte(ntlmMagic+"\x01\x00\x00\x00\xff\xff\xff\xff"), []byte(ntlmMagic+"\x03\x00\x00\x00"+strings.Repeat("\x30\x00\x30\x00\x10\x00\x00\x00", 12))
	f.Add(negotiate, authenticate)
	f.Add([]byte("0"), response(incomplete)) // a list of mechanisms that is refused, and sent again
	f.Add(proposal(negotiate, ntlmOID), response(incomplete, element(tagField+2, element(tagOctets, authenticate))))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		n := newNegotiation()
		for _, token := range [][]byte{first, second, second} {
			if _, result, err := n.Step(token); err == nil && result != nil && result.User != "" {
				t.Errorf("%q logged in without a proof", result.User)
			}
		}
	})
}

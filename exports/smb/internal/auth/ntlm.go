package auth

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/rc4"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

const (
	ntlmOID   = "\x2b\x06\x01\x04\x01\x82\x37\x02\x02\x0a"
	ntlmMagic = "NTLMSSP\x00"

	negotiateMessage    = 1
	challengeMessage    = 2
	authenticateMessage = 3
)

// The flags of section 2.2.2.5.
const (
	flagUnicode       = 1 << 0
	flagRequestTarget = 1 << 2
	flagSign          = 1 << 4
	flagSeal          = 1 << 5
	flagNTLM          = 1 << 9
	flagAlwaysSign    = 1 << 15
	flagTargetServer  = 1 << 17
	flagExtended      = 1 << 19
	flagTargetInfo    = 1 << 23
	flagVersion       = 1 << 25
	flag128           = 1 << 29
	flagKeyExchange   = 1 << 30
	flag56            = 1 << 31

	alwaysOffered = flagUnicode | flagRequestTarget | flagNTLM | flagTargetServer | flagTargetInfo | flag128 | flag56
	echoed        = flagSign | flagSeal | flagAlwaysSign | flagExtended | flagVersion | flagKeyExchange
)

// The attributes of section 2.2.2.1.
const (
	avEnd, avComputer, avDomain, avDNSComputer, avDNSDomain = 0, 1, 2, 3, 4

	avFlags, avTimestamp = 6, 7
	hasMIC               = 2
)

const (
	challengeHeaderSize = 56
	micAt               = 72
	// An NTLMv2 response is a proof, and a blob whose attributes follow a fixed part.
	proofSize, blobHeaderSize = 16, 28
)

// NTLM is a Mechanism. It refuses every version before NTLMv2.
type NTLM struct {
	Server string
	// Hash returns a user's NT hash, or nil.
	Hash func(user string) []byte
	// Now gives the challenge its timestamp.
	Now func() time.Time

	transcript []byte
	challenge  [8]byte
	flags      uint32
	key        []byte
}

// OID implements Mechanism.
func (*NTLM) OID() string { return ntlmOID }

// Step implements Mechanism.
func (n *NTLM) Step(token []byte) ([]byte, *Result, error) {
	r := packet.Reader{Message: token}
	magic := string(r.Bytes(len(ntlmMagic)))
	kind := r.U32()
	switch {
	case magic == ntlmMagic && kind == negotiateMessage && n.transcript == nil:
		n.flags = r.U32()&echoed | alwaysOffered
		answer := n.newChallenge()
		n.transcript = slices.Concat(token, answer)
		return answer, nil, nil
	case magic == ntlmMagic && kind == authenticateMessage && n.transcript != nil:
		result, err := n.authenticate(&r)
		n.transcript = nil
		return nil, result, err
	}
	return nil, nil, ErrMalformed
}

func (n *NTLM) newChallenge() []byte {
	_, _ = rand.Read(n.challenge[:]) // It never fails.
	name := packet.Wide(n.Server)
	var info, w packet.Writer
	for _, attribute := range []uint16{avDomain, avComputer, avDNSDomain, avDNSComputer} {
		info.U16(attribute, uint16(len(name)))
		info.Raw(name)
	}
	info.U16(avTimestamp, 8)
	info.U64(packet.FromTime(n.Now()))
	info.U16(avEnd, 0)

	w.Raw([]byte(ntlmMagic))
	w.U32(challengeMessage, uint32(len(name))*0x10001, challengeHeaderSize, n.flags)
	w.Raw(n.challenge[:])
	w.U32(0, 0, uint32(info.Len())*0x10001, uint32(challengeHeaderSize+len(name)))
	w.Raw([]byte{6, 1, 0, 0, 0, 0, 0, 15}) // the version
	return slices.Concat(w.Bytes, name, info.Bytes)
}

func hmacMD5(key []byte, parts ...[]byte) []byte {
	mac := hmac.New(md5.New, key)
	mac.Write(slices.Concat(parts...))
	return mac.Sum(nil)
}

func rc4Crypt(key, data []byte) []byte {
	stream, _ := rc4.NewCipher(key) // Any key that is not empty will do.
	out := make([]byte, len(data))
	stream.XORKeyStream(out, data)
	return out
}

func (n *NTLM) authenticate(r *packet.Reader) (*Result, error) {
	field := func() []byte {
		length := r.U16()
		r.Skip(2) // MaxLen
		offset := r.U32()
		return r.Slice(int(offset), int(length))
	}
	field() // LmChallengeResponse
	response := field()
	domain := packet.Narrow(field())
	user := packet.Narrow(field())
	field() // Workstation
	sentKey := field()
	n.flags &= r.U32()
	if r.Bad {
		return nil, ErrMalformed
	}
	account, _, _ := strings.Cut(user[strings.LastIndex(user, `\`)+1:], "@")
	if user == "" || strings.EqualFold(account, "guest") {
		return &Result{}, nil
	}
	// An unknown user costs as much time as a wrong password.
	hash := n.Hash(account)
	result := &Result{User: account}
	for _, domain := range []string{domain, strings.ToUpper(domain), ""} {
		if len(response) < proofSize+blobHeaderSize {
			break
		}
		key := hmacMD5(hash, packet.Wide(strings.ToUpper(user)+domain))
		if proof := hmacMD5(key, n.challenge[:], response[proofSize:]); hmac.Equal(proof, response[:proofSize]) && hash != nil {
			n.key = hmacMD5(key, proof)
		}
	}
	if n.key != nil && n.flags&flagKeyExchange != 0 && len(sentKey) == len(n.key) {
		n.key = rc4Crypt(n.key, sentKey)
	}
	attributes := packet.Reader{Message: response[min(len(response), proofSize+blobHeaderSize):]}
	withMIC := announcesMIC(&attributes)
	switch {
	case n.key == nil && attributes.Bad && len(attributes.Message) > 0:
		return result, errors.Join(ErrRefused, ErrMalformed)
	case n.key == nil || withMIC && !n.verifyMIC(r.Message):
		return result, ErrRefused
	}
	result.Key = n.key
	return result, nil
}

// announcesMIC reports whether the client says that it sent a MIC. The proof covers these attributes, so nobody can hide one.
func announcesMIC(r *packet.Reader) bool {
	for !r.Bad {
		kind := r.U16()
		value := r.Bytes(int(r.U16()))
		switch {
		case kind == avEnd:
			return false
		case kind == avFlags && len(value) == 4:
			return value[0]&hasMIC != 0
		}
	}
	return false
}

func (n *NTLM) verifyMIC(message []byte) bool {
	const end = micAt + md5.Size
	if len(message) < end {
		return false
	}
	// The MIC covers the message with zeros in its own place.
	want := hmacMD5(n.key, n.transcript, message[:micAt], make([]byte, md5.Size), message[end:])
	return hmac.Equal(message[micAt:end], want)
}

// MIC implements Mechanism. It is the first signature of section 3.4.4.2.
func (n *NTLM) MIC(message []byte, client bool) []byte {
	direction := "server-to-client"
	if client {
		direction = "client-to-server"
	}
	derive := func(key []byte, purpose string) []byte {
		sum := md5.Sum(fmt.Appendf(bytes.Clone(key), "session key to %s %s key magic constant\x00", direction, purpose))
		return sum[:]
	}
	sequence := make([]byte, 4)
	strength := 5
	checksum := hmacMD5(derive(n.key, "signing"), sequence, message)[:8]
	if n.flags&flag128 != 0 {
		strength = len(n.key)
	} else if n.flags&flag56 != 0 {
		strength = 7
	}
	if n.flags&flagKeyExchange != 0 {
		checksum = rc4Crypt(derive(n.key[:strength], "sealing"), checksum)
	}
	return slices.Concat([]byte{1, 0, 0, 0}, checksum, sequence)
}

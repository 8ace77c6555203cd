// Package secure signs and encrypts SMB2 messages (MS-SMB2, section 3.1.4).
// Everything in it is safe for concurrent use.
package secure

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"hash"
	"sync"
	"sync/atomic"

	"github.com/aead/cmac"
	"github.com/pion/dtls/v3/pkg/crypto/ccm"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
)

// Signing is an algorithm, as a negotiate context numbers it.
type Signing uint16

// The signing algorithms.
const (
	HMACSHA256 Signing = iota
	AESCMAC
	AESGMAC
)

// Cipher is an algorithm, as a negotiate context numbers it. Zero is none.
type Cipher uint16

// The ciphers.
const (
	AES128CCM Cipher = iota + 1
	AES128GCM
	AES256CCM
	AES256GCM
)

// Suite is what a connection has agreed on.
type Suite struct {
	Dialect packet.Dialect
	Signing Signing
	Cipher  Cipher
}

// Preauth is the running hash of the messages before a login, which SMB 3.1.1 binds to the keys.
type Preauth [sha512.Size]byte

// Add takes in a message.
func (p *Preauth) Add(message []byte) { *p = sha512.Sum512(append(p[:len(p):len(p)], message...)) }

// derive is the counter-mode function of SP 800-108. Labels and old contexts end in a zero.
func derive(key []byte, label, context string, size int) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(binary.BigEndian.AppendUint32([]byte("\x00\x00\x00\x01"+label+"\x00\x00"+context), uint32(8*size)))
	return mac.Sum(nil)[:size]
}

// must is for constructors that fail only on a wrong key size, which is fixed here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Signer signs with one channel's key.
type Signer struct {
	gmac   cipher.AEAD
	hashes sync.Pool
}

// NewSigner takes the key that a login has produced.
func (s Suite) NewSigner(sessionKey []byte, preauth *Preauth) *Signer {
	key := sessionKey[:16]
	if s.Dialect == packet.SMB311 {
		key = derive(key, "SMBSigningKey", string(preauth[:]), 16)
	} else if s.Dialect >= packet.SMB300 {
		key = derive(key, "SMB2AESCMAC", "SmbSign\x00", 16)
	}
	signer := new(Signer)
	block := must(aes.NewCipher(key))
	switch s.Signing {
	case AESGMAC:
		signer.gmac = must(cipher.NewGCM(block))
	case AESCMAC:
		signer.hashes.New = func() any { return must(cmac.New(block)) }
	case HMACSHA256:
		signer.hashes.New = func() any { return hmac.New(sha256.New, key) }
	}
	return signer
}

// SignsTwice reports whether it may sign two replies to one request. GMAC would repeat a nonce.
func (s *Signer) SignsTwice() bool { return s.gmac == nil }

// Sign fills in the signature of a message whose header has the Signed flag.
func (s *Signer) Sign(h *packet.Header, message []byte) {
	signature := message[packet.SignatureAt:packet.HeaderSize]
	clear(signature)
	if s.gmac != nil {
		var nonce packet.Writer
		nonce.U64(uint64(h.Message))
		nonce.U32(packet.If[uint32](h.Has(packet.Response), 1) | packet.If[uint32](h.Command == packet.Cancel, 2))
		copy(signature, s.gmac.Seal(nil, nonce.Bytes, nil, message))
		return
	}
	mac := s.hashes.Get().(hash.Hash)
	defer s.hashes.Put(mac)
	mac.Reset()
	mac.Write(message)
	copy(signature, mac.Sum(nil))
}

// Verify reports whether a message's signature is right, and leaves the message as it was.
func (s *Signer) Verify(h *packet.Header, message []byte) bool {
	signature := message[packet.SignatureAt:packet.HeaderSize]
	given := [packet.SignatureSize]byte(signature)
	defer copy(signature, given[:])
	s.Sign(h, message)
	return hmac.Equal(signature, given[:])
}

// The layout of a transform header (section 2.2.41).
const (
	TransformSize = 52
	TagSize       = 16

	tagAt, nonceAt, sizeAt, sessionAt = 4, 20, 36, 44
)

// Sealer encrypts and decrypts for one session.
type Sealer struct {
	in, out cipher.AEAD
	nonces  atomic.Uint64
}

// NewSealer is like NewSigner. It returns nil if the suite has no cipher.
func (s Suite) NewSealer(sessionKey []byte, preauth *Preauth) *Sealer {
	size := 32
	if s.Cipher < AES256CCM {
		sessionKey = sessionKey[:16]
		size = 16
	}
	aead := func(label, oldContext string) cipher.AEAD {
		key := derive(sessionKey, label, string(preauth[:]), size)
		if s.Dialect < packet.SMB311 {
			key = derive(sessionKey, "SMB2AESCCM", oldContext, size)
		}
		block := must(aes.NewCipher(key))
		if s.Cipher == AES128GCM || s.Cipher == AES256GCM {
			return must(cipher.NewGCM(block))
		}
		return must(ccm.NewCCM(block, TagSize, 11))
	}
	if s.Cipher == 0 {
		return nil
	}
	return &Sealer{in: aead("SMBC2SCipherKey", "ServerIn \x00"), out: aead("SMBS2CCipherKey", "ServerOut\x00")}
}

// SessionOf returns the session that a transform header names, or zero.
func SessionOf(sealed []byte) packet.SessionID {
	r := packet.Reader{Message: sealed, At: sessionAt}
	return packet.SessionID(r.U64())
}

// Open decrypts in place, given room for TagSize more bytes. It returns nil for a forgery.
func (s *Sealer) Open(sealed []byte) []byte {
	header := sealed[:TransformSize]
	body := sealed[TransformSize:]
	const flagEncrypted = 1
	r := packet.Reader{Message: header, At: sizeAt}
	size := r.U32()
	r.Skip(2) // Reserved
	flags := r.U16()
	if int(size) != len(body) || flags != flagEncrypted {
		return nil
	}
	body = append(body, header[tagAt:nonceAt]...)
	plain, err := s.in.Open(body[:0], header[nonceAt:][:s.in.NonceSize()], body, header[nonceAt:])
	if err != nil {
		return nil
	}
	return plain
}

// Seal encrypts in place what follows the room for a transform header, given room for TagSize more bytes.
func (s *Sealer) Seal(session packet.SessionID, frame []byte) {
	body := frame[TransformSize:]
	w := packet.Writer{Bytes: append(frame[:0], packet.MagicEncrypted...)}
	w.U64(0, 0, s.nonces.Add(1), 0)
	w.U32(uint32(len(body)), 1<<16)
	w.U64(uint64(session))
	sealed := s.out.Seal(body[:0], frame[nonceAt:][:s.out.NonceSize()], body, frame[nonceAt:TransformSize])
	copy(body, sealed)
	copy(frame[tagAt:], sealed[len(body):])
}

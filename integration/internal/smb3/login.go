package smb3

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"slices"
	"strings"

	"golang.org/x/crypto/md4" //nolint:staticcheck // NTLM is defined on MD4.
)

// ntlmFlags ask for Unicode, signing, NTLM and extended session security.
const ntlmFlags uint32 = 0x00080211

// Login is a user's NTLMv2 login.
type Login struct {
	User, Domain, Password string
	// Previous is a session that this one replaces.
	Previous uint64
	// MIC tells the server to verify the message integrity code.
	MIC bool
	// Tamper, if set, may change the last token before it is sent.
	Tamper func([]byte)
}

// Login sets up a session. It returns the server's challenge, and its last reply.
func (c *Conn) Login(l Login) (challenge Body, last Reply) {
	negotiate := Body("NTLMSSP\x00").Put(uint32(1), ntlmFlags, [16]byte{})
	first := c.Call(l.sessionSetup(negotiate))
	if first.Status != MoreProcessing {
		return nil, first
	}
	c.Session = first.Whole.U64(40)
	challenge = first.Whole[first.Body.U16(4):]

	token, sessionKey := l.authenticate(negotiate, challenge)
	if l.Tamper != nil {
		l.Tamper(token)
	}
	last = c.Call(l.sessionSetup(token))
	if last.Status != 0 || last.Body.U16(2) != 0 { // An anonymous session has flags, and no key.
		return challenge, last
	}
	c.Key = signingKey(c.dialect, sessionKey)
	if !bytes.Equal(last.Whole[48:64], c.signature(last.Whole)) {
		last.Status = Unsigned
	}
	return challenge, last
}

func (l Login) sessionSetup(token Body) Request {
	body := Body{}.Put(uint16(25), uint16(0x100), uint64(0), uint16(88), uint16(len(token)), l.Previous, token)
	return Request{Command: 1, Body: body}
}

// authenticate answers a challenge, as in MS-NLMP 3.3.2.
func (l Login) authenticate(negotiate, challenge Body) (token Body, sessionKey []byte) {
	hash := md4.New()
	hash.Write(Wide(l.Password))
	userKey := hmacMD5(hash.Sum(nil), Wide(strings.ToUpper(l.User)+l.Domain))

	blob := Body{1, 1}.Put([26]byte{})
	if l.MIC {
		blob = blob.Put([]uint16{6, 4, 2, 0}) // MsvAvFlags
	}
	blob = blob.Put(uint32(0))
	proof := hmacMD5(userKey, challenge[24:32], blob)
	sessionKey = hmacMD5(userKey, proof)

	const micOffset, payloadOffset = 72, 88
	var payload Body
	token = Body("NTLMSSP\x00").Put(uint32(3))
	for _, field := range [][]byte{nil, slices.Concat(proof, blob), Wide(l.Domain), Wide(l.User), nil, nil} {
		token = token.Put(uint16(len(field)), uint16(len(field)), uint32(payloadOffset+len(payload)))
		payload = append(payload, field...)
	}
	token = token.Put(ntlmFlags, [24]byte{}, payload)
	copy(token[micOffset:], hmacMD5(sessionKey, negotiate, challenge, token))
	return token, sessionKey
}

// signingKey follows MS-SMB2 3.1.4.2.
func signingKey(dialect uint16, sessionKey []byte) []byte {
	if dialect < 0x300 {
		return sessionKey
	}
	mac := hmac.New(sha256.New, sessionKey)
	mac.Write([]byte("\x00\x00\x00\x01SMB2AESCMAC\x00\x00SmbSign\x00\x00\x00\x00\x80"))
	return mac.Sum(nil)[:16]
}

func hmacMD5(key []byte, parts ...[]byte) []byte {
	mac := hmac.New(md5.New, key)
	mac.Write(slices.Concat(parts...))
	return mac.Sum(nil)
}

package trust

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

const (
	tokenPrefix  = "nasd1-"
	maxTokenSize = 4096
	// maxContacts keeps a token short enough to paste.
	maxContacts = 5
)

// Token admits any number of nodes until it expires. It is a secret.
type Token struct {
	Contacts []netip.AddrPort
	Pin      Pin
	Pass     Pass
}

// Pass is the part of a token that a node shows to the cluster.
type Pass struct {
	Expires int64 // in seconds since 1970
	MAC     []byte
}

// Fields implements wire.Message.
func (p *Pass) Fields(c *wire.Codec) {
	wire.Int(c, 1, &p.Expires)
	wire.Bytes(c, 2, &p.MAC)
}

// Fields implements wire.Message.
func (t *Token) Fields(c *wire.Codec) {
	wire.Binaries(c, 1, &t.Contacts)
	pin := t.Pin[:]
	wire.Bytes(c, 2, &pin)
	copy(t.Pin[:], pin)
	wire.Nested(c, 3, &t.Pass)
}

func (a *Authority) passMAC(expires int64) []byte {
	mac := hmac.New(sha256.New, a.key.Seed())
	mac.Write(binary.BigEndian.AppendUint64([]byte("join"), uint64(expires)))
	return mac.Sum(nil)[:20]
}

// Token makes a token that sends a new node to the first few contacts.
func (a *Authority) Token(contacts []netip.AddrPort, expires time.Time) Token {
	return Token{contacts[:min(len(contacts), maxContacts)], pinOf(a.certificate), Pass{expires.Unix(), a.passMAC(expires.Unix())}}
}

// Pinned reports whether a token is for this authority's cluster.
func (a *Authority) Pinned(t *Token) bool { return t.Pin == pinOf(a.certificate) }

// CheckPass says why a pass does not admit a node, if it does not.
func (a *Authority) CheckPass(p Pass, now time.Time) error {
	switch expires := time.Unix(p.Expires, 0); {
	case !hmac.Equal(p.MAC, a.passMAC(p.Expires)):
		return errors.New("the token was not made by this cluster; get one from `nasd token`")
	case !now.Before(expires):
		return fmt.Errorf("the token expired at %s; get a new one from `nasd token`", expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// Text returns the form that an operator pastes.
func (t Token) Text() string {
	body := wire.Append(nil, &t)
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body)))
}

// ParseToken reverses Text, even if a terminal or a mail has wrapped it.
func ParseToken(text string) (t Token, err error) {
	text, ok := strings.CutPrefix(strings.Join(strings.Fields(text), ""), tokenPrefix)
	if !ok || len(text) > maxTokenSize {
		return t, fmt.Errorf("that is not a join token; `nasd token` prints one, which starts with %s", tokenPrefix)
	}
	raw, err := base64.RawURLEncoding.Strict().DecodeString(text)
	body := raw[:max(len(raw)-crc32.Size, 0)]
	if err != nil || len(body) == 0 || crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(raw[len(body):]) {
		return t, errors.New("the token is damaged or cut short; copy all of it")
	}
	if err := wire.DecodeReceived(body, &t); err != nil {
		return t, fmt.Errorf("read the token: %w", err)
	}
	return t, nil
}

// Client returns the settings for reaching any node of the token's cluster.
// The pass is shown only to a server that they accept.
func (t *Token) Client(service string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: service + Domain,
		InsecureSkipVerify: true, // The root is in the server's own chain, so the check is below.
		VerifyConnection: func(state tls.ConnectionState) error {
			leaf, root := state.PeerCertificates[0], state.PeerCertificates[len(state.PeerCertificates)-1]
			if pinOf(root) != t.Pin {
				return errors.New("it belongs to another cluster than the token")
			}
			roots := x509.NewCertPool()
			roots.AddCert(root)
			if _, err := leaf.Verify(x509.VerifyOptions{Roots: roots}); err != nil {
				return fmt.Errorf("%w; check this machine's clock", err)
			}
			return nil
		},
	}
}

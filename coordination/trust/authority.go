// Package trust is how nodes know each other: the cluster's certificate
// authority, each node's certificate, and the tokens that admit a new node.
//
// The authority is derived from the cluster's secret, which every node keeps.
// A node can thus renew its certificate alone, however long it has been off.
//
// Locking: everything is safe for concurrent use.
package trust

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

// Domain ends the TLS server name of every internal service.
const Domain = ".nasd.internal"

const (
	certificateLife = 30 * 24 * time.Hour
	// A certificate starts this long before it is made, for peers whose clocks are behind.
	backdating = 24 * time.Hour
	// subjectFormat is the common name of a node.
	subjectFormat = "node %d"
)

// Authority signs the certificates and tokens of one cluster.
type Authority struct {
	cluster     string
	key         ed25519.PrivateKey
	certificate *x509.Certificate
	pool        *x509.CertPool
}

// Pin identifies an authority by its public key.
type Pin [sha256.Size]byte

func pinOf(c *x509.Certificate) Pin { return sha256.Sum256(c.RawSubjectPublicKeyInfo) }

// NewAuthority returns the same authority for the same seed.
func NewAuthority(cluster string, seed [ed25519.SeedSize]byte) (*Authority, error) {
	a := &Authority{cluster: cluster, key: ed25519.NewKeyFromSeed(seed[:]), pool: x509.NewCertPool()}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "nasd", Organization: []string{cluster}},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280, 4.1.2.5
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	var err error
	a.certificate, err = a.sign(template, template, a.key.Public().(ed25519.PublicKey))
	if err != nil {
		return nil, err
	}
	a.pool.AddCert(a.certificate)
	return a, nil
}

func (a *Authority) sign(template, parent *x509.Certificate, key ed25519.PublicKey) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key, a.key)
	if err != nil {
		return nil, fmt.Errorf("make a certificate: %w", err)
	}
	return x509.ParseCertificate(der)
}

// Pin returns the authority's own.
func (a *Authority) Pin() Pin { return pinOf(a.certificate) }

// PEM returns the authority's certificate.
func (a *Authority) PEM() []byte { return certificatePEM(a.certificate.Raw) }

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

// issue makes a new key and its certificate. The chain includes the authority,
// for a joining node that has only its pin.
func (a *Authority) issue(node id.Node, now time.Time) (*tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	leaf, err := a.sign(&x509.Certificate{
		Subject:   pkix.Name{CommonName: fmt.Sprintf(subjectFormat, node)},
		DNSNames:  []string{"*" + Domain},
		NotBefore: now.Add(-backdating), NotAfter: now.Add(certificateLife),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, a.certificate, public)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{leaf.Raw, a.certificate.Raw}, PrivateKey: private, Leaf: leaf}, nil
}

package dashboard

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"time"
)

const (
	certificateFile = "web.pem"
	// Apple's systems refuse a certificate that lasts longer than 825 days.
	certificateLife = 800 * 24 * time.Hour
	renewalMargin   = certificateLife / 2
)

// certificate does not use the cluster's authority, because browsers do not take Ed25519.
func (c Config) certificate() (tls.Certificate, error) {
	if c.CertFile != "" || c.KeyFile != "" {
		given, err := tls.LoadX509KeyPair(c.CertFile, cmp.Or(c.KeyFile, c.CertFile))
		if err != nil {
			err = fmt.Errorf("cannot use --web-cert and --web-key: %w", err)
		}
		return given, err
	}
	if kept, usable := c.keptCertificate(); usable {
		return kept, nil
	}
	text, err := selfSigned(c.Advertised, c.Now())
	if err != nil {
		return tls.Certificate{}, err
	}
	if c.Dir != nil {
		// A node must start on a full disk. Browsers then warn of a new certificate after the next start.
		_ = c.Dir.WriteFile(certificateFile, text)
	}
	return tls.X509KeyPair(text, text)
}

// keptCertificate returns that of an earlier start, if it is for the same address and far from its end.
func (c Config) keptCertificate() (kept tls.Certificate, usable bool) {
	if c.Dir == nil {
		return kept, false
	}
	path := filepath.Join(c.Dir.Path, certificateFile)
	kept, err := tls.LoadX509KeyPair(path, path)
	if err != nil || kept.Leaf.VerifyHostname(c.Advertised.WithZone("").String()) != nil {
		return kept, false
	}
	return kept, kept.Leaf.NotAfter.Sub(c.Now()) > renewalMargin
}

// selfSigned returns a new certificate and its key, as PEM.
func selfSigned(host netip.Addr, now time.Time) ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "nasd on " + host.String()},
		IPAddresses: []net.IP{host.AsSlice()},
		NotBefore:   now.Add(-24 * time.Hour),
		NotAfter:    now.Add(certificateLife),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
	), nil
}

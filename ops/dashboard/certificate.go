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
	"time"

	"github.com/nasd-project/nasd/coordination/datadir"
)

const (
	certificateFile = "web.pem"
	// Apple's systems refuse a certificate that lasts longer than 825 days.
	certificateLife = 800 * 24 * time.Hour
	renewalMargin   = certificateLife / 2
)

// chooseCertificate does not use the cluster's authority, because browsers do not take Ed25519.
func chooseCertificate(host netip.Addr, dir *datadir.Dir, certFile, keyFile string) (tls.Certificate, error) {
	if certFile != "" || keyFile != "" {
		given, err := tls.LoadX509KeyPair(certFile, cmp.Or(keyFile, certFile))
		if err != nil {
			err = fmt.Errorf("cannot use --web-cert and --web-key: %w", err)
		}
		return given, err
	}
	path := filepath.Join(dir.Path, certificateFile)
	kept, err := tls.LoadX509KeyPair(path, path)
	if err == nil && kept.Leaf.VerifyHostname(host.WithZone("").String()) == nil && time.Until(kept.Leaf.NotAfter) > renewalMargin {
		return kept, nil
	}
	text, err := selfSigned(host)
	if err != nil {
		return kept, err
	}
	_ = dir.WriteFile(certificateFile, text) // A node must start on a full disk. Browsers then ask again after the next start.
	return tls.X509KeyPair(text, text)
}

func selfSigned(host netip.Addr) ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "nasd on " + host.String()}, IPAddresses: []net.IP{host.AsSlice()},
		NotBefore: time.Now().Add(-24 * time.Hour), NotAfter: time.Now().Add(certificateLife),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), err
}

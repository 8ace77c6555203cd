package trust

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
)

// renewalAge leaves most of a certificate's life for peers whose clocks are ahead.
const renewalAge = 24 * time.Hour

// Credentials are one node's means to prove who it is, and to check its peers.
type Credentials struct {
	*Authority
	Node    id.Node
	now     func() time.Time
	current atomic.Pointer[tls.Certificate]
}

// Enrol issues a node's first certificate.
func (a *Authority) Enrol(node id.Node, now func() time.Time) (*Credentials, error) {
	c := &Credentials{Authority: a, Node: node, now: now}
	_, err := c.Renew()
	return c, err
}

// Renew replaces the key and the certificate if they are old, or if the clock
// has gone back past their making. Open connections are not affected.
func (c *Credentials) Renew() (renewed bool, err error) {
	now := c.now()
	if old := c.current.Load(); old != nil {
		if age := now.Sub(old.Leaf.NotBefore) - backdating; age >= 0 && age < renewalAge {
			return false, nil
		}
	}
	fresh, err := c.issue(c.Node, now)
	if err == nil {
		c.current.Store(fresh)
	}
	return err == nil, err
}

// KeyPairPEM returns the certificate and its private key, for etcd, which reads them from a file.
func (c *Credentials) KeyPairPEM() ([]byte, error) {
	current := c.current.Load()
	key, err := x509.MarshalPKCS8PrivateKey(current.PrivateKey)
	return append(certificatePEM(current.Leaf.Raw), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), err
}

// Anonymous returns the settings of a server that asks nothing of its clients.
func (c *Credentials) Anonymous() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Time: c.now, Certificates: []tls.Certificate{*c.current.Load()},
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
	}
}

// Server returns the settings of a server for the cluster's nodes.
func (c *Credentials) Server() *tls.Config {
	config := c.Anonymous()
	config.ClientAuth = tls.RequireAndVerifyClientCert
	config.ClientCAs = c.pool
	return config
}

// Client returns the settings for reaching one service of one node.
func (c *Credentials) Client(service string, node id.Node) *tls.Config {
	config := c.Anonymous()
	config.ServerName = service + Domain
	config.RootCAs = c.pool
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if found := PeerOf(state); found != node {
			return fmt.Errorf("node %d has the address of node %d", found, node)
		}
		return nil
	}
	return config
}

// PeerOf returns the node at the other end of a connection, or zero.
func PeerOf(state tls.ConnectionState) (node id.Node) {
	if len(state.VerifiedChains) > 0 {
		_, _ = fmt.Sscanf(state.VerifiedChains[0][0].Subject.CommonName, subjectFormat, &node) // The authority writes no other name.
	}
	return node
}

// Explain puts a failed handshake in an operator's terms.
func (c *Credentials) Explain(err error) error {
	failure, ok := errors.AsType[*tls.CertificateVerificationError](err)
	if !ok {
		return err
	}
	if issuer := failure.UnverifiedCertificates[0].Issuer.Organization; len(issuer) != 1 || issuer[0] != c.cluster {
		return fmt.Errorf("its certificate is of another cluster, %.64q", issuer)
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return errors.New("its certificate is not valid at this time; set the clocks of both machines")
	}
	return err
}

package trust

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

func enrol(t testing.TB, cluster string, now func() time.Time) *Credentials {
	a, err := NewAuthority(cluster, [32]byte{cluster[0]})
	if err != nil {
		t.Fatal(err)
	}
	c, err := a.Enrol(1, now)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// shake returns what each side makes of a handshake.
func shake(t *testing.T, server, client *tls.Config) (serverErr, clientErr error) {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	served := make(chan error)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			defer conn.Close()
			err = conn.(*tls.Conn).Handshake()
		}
		served <- err
	}()
	conn, err := tls.DialWithDialer(new(net.Dialer), "tcp", listener.Addr().String(), client)
	if err == nil {
		defer conn.Close()
	}
	return <-served, err
}

func says(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestOnlyTheClustersOwnCertificatesPass(t *testing.T) {
	ours, theirs := enrol(t, "ours", time.Now), enrol(t, "theirs", time.Now)
	if serverErr, clientErr := shake(t, ours.Server(), ours.Client("rpc", 1)); serverErr != nil || clientErr != nil {
		t.Fatal(serverErr, clientErr)
	}
	_, err := shake(t, theirs.Server(), ours.Client("rpc", 1))
	says(t, ours.Explain(err), `of another cluster, ["theirs"]`)
	_, err = shake(t, ours.Server(), ours.Client("rpc", 2))
	says(t, err, "node 1 has the address of node 2")

	stranger := ours.Client("rpc", 1)
	stranger.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return theirs.current.Load(), nil }
	err, _ = shake(t, ours.Server(), stranger)
	says(t, ours.Explain(err), "of another cluster")
	token := ours.Token(nil, time.Now())
	err, _ = shake(t, ours.Server(), token.Client("rpc"))
	says(t, err, "didn't provide a certificate")
	_, err = shake(t, theirs.Anonymous(), token.Client("join"))
	says(t, err, "another cluster than the token")
}

func TestACertificateIsRenewedHoweverLateItIs(t *testing.T) {
	now := time.Now()
	clock := func() time.Time { return now }
	c := enrol(t, "ours", clock)
	if renewed, _ := c.Renew(); renewed {
		t.Error("a new certificate was renewed")
	}
	now = now.Add(2 * certificateLife)
	peer := enrol(t, "ours", clock)
	_, err := shake(t, c.Server(), peer.Client("rpc", 1))
	says(t, peer.Explain(err), "not valid at this time")
	_, renewErr := c.Renew()
	if _, err := shake(t, c.Server(), peer.Client("rpc", 1)); err != nil || renewErr != nil {
		t.Error(err, renewErr)
	}
}

func TestAPassIsGoodOnlyForItsClusterAndItsTime(t *testing.T) {
	ours, now := enrol(t, "ours", time.Now), time.Now()
	pass := ours.Token(nil, now.Add(time.Hour)).Pass
	says(t, ours.CheckPass(pass, now), "<nil>")
	says(t, ours.CheckPass(pass, now.Add(time.Hour)), "expired at")
	says(t, enrol(t, "theirs", time.Now).CheckPass(pass, now), "not made by this cluster")
	pass.Expires++
	says(t, ours.CheckPass(pass, now), "not made by this cluster")
}

func FuzzParseToken(f *testing.F) {
	text := enrol(f, "ours", time.Now).Token([]netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:7481")}, time.Now()).Text()
	if _, err := ParseToken(" " + text[:30] + "\r\n" + text[30:]); err != nil {
		f.Fatal(err)
	}
	f.Add(text)
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil {
			if again, err := ParseToken(token.Text()); err != nil || !reflect.DeepEqual(token, again) {
				t.Fatalf("%+v came back as %+v, %v", token, again, err)
			}
		}
	})
}

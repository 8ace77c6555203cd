package share

import (
	"net/netip"
	"strings"
	"testing"
)

func TestClientEntriesAdmitWhatTheySay(t *testing.T) {
	for _, test := range []struct {
		entry, client string
		admitted      bool
	}{
		{"10.1.2.3/16", "10.1.200.1", true},
		{"10.1.2.3/16", "10.2.0.1", false},
		{" 10.1.2.3 ", "10.1.2.3", true},
		{"10.1.2.3", "10.1.2.4", false},
		{"10.0.0.0/8", "::ffff:10.1.2.3", true},
		{"::ffff:10.0.0.0/104", "10.1.2.3", true},
		{"fe80::/10", "fe80::1%eth0", true},
		{"0.0.0.0/0", "2001:db8::1", false},
	} {
		prefix, err := ParseClient(test.entry)
		o := Options{Allow: []netip.Prefix{prefix}}
		if err != nil || o.Admits(netip.MustParseAddr(test.client)) != test.admitted {
			t.Errorf("%q and %s: want %v, with error %v", test.entry, test.client, test.admitted, err)
		}
	}
}

func TestBadEntriesAndNamesAreRefusedByValue(t *testing.T) {
	for _, entry := range []string{"10.0.0.0/33", "10.0.0/8", "host.example", "*", ""} {
		if _, err := ParseClient(entry); err == nil || !strings.Contains(err.Error(), entry) {
			t.Errorf("%q: got %v", entry, err)
		}
	}
	for _, name := range []string{"", ".", "..", "a/b", "a b", "-a", "a.", "a\n", "IPC$", "$(id)", strings.Repeat("a", 81)} {
		if CheckName(name) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

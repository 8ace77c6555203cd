// Package share describes the exported trees and who may use them. Its values
// never change once published, so it needs no locks.
package share

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination/account"
	"github.com/nasd-project/nasd/coordination/id"
)

// Nobody is the user and group that squashed clients act as by default.
const Nobody = 65534

// MaxClients is the length limit of a share's client list.
const MaxClients = 1024

const maxSpread = 8

// Squash says which NFS users lose their identity.
type Squash string

// The squashing rules.
const (
	SquashRoot Squash = "root"
	SquashAll  Squash = "all"
	SquashNone Squash = "none"
)

// Known reports whether s is one of them.
func (s Squash) Known() bool { return s == SquashRoot || s == SquashAll || s == SquashNone }

// Class is what a share's reads and writes are worth to a busy object server.
type Class string

// The classes.
const (
	High   Class = "high"
	Normal Class = "normal"
	Low    Class = "low"
)

// Layout says which servers a share's new data goes to.
type Layout string

// The layouts.
const (
	// Striped spreads each file over all the servers, for bandwidth.
	Striped Layout = "striped"
	// Together keeps a directory's files on one set of servers, so that a failure touches few directories.
	Together Layout = "together"
)

// Seconds is a length of time.
type Seconds uint32

// Duration converts s.
func (s Seconds) Duration() time.Duration { return time.Duration(s) * time.Second }

// Options are the settings of a share that an operator can change.
type Options struct {
	Allow    []netip.Prefix `json:"allow"`
	ReadOnly bool           `json:"read_only"`
	Squash   Squash         `json:"squash"`
	AnonUID  uint32         `json:"anon_uid"`
	AnonGID  uint32         `json:"anon_gid"`
	// ReservedPort admits only NFS calls from ports below 1024, which only root can bind.
	ReservedPort bool `json:"reserved_port"`
	// Spread is how many levels of directories go to the ranks in turn as they are made.
	Spread uint8  `json:"spread"`
	Class  Class  `json:"class"`
	Layout Layout `json:"layout"`
	// Quota is in bytes. For it and the next two, zero means none.
	Quota      uint64 `json:"quota_bytes"`
	QuotaFiles uint64 `json:"quota_files"`
	// Trash is how long deleted files are kept.
	Trash Seconds `json:"trash_seconds"`
	// Sources are the shares whose files a view has names for. Any other share has none.
	Sources []id.Share `json:"view_of,omitempty"`

	// The rest is for SMB. Once there are Readers or Writers, nobody else has access.
	Readers []string `json:"readers"`
	Writers []string `json:"writers"`
	Guest   bool     `json:"guest"`
	Encrypt bool     `json:"encrypt"`
	// ContinuouslyAvailable writes through, so that its handles outlive their head.
	ContinuouslyAvailable bool `json:"continuously_available"`
	TimeMachine           bool `json:"time_machine"`

	// Unenforced names the options that a later release has set, and that this one could not honour.
	Unenforced []string `json:"-"`
}

// Share is an exported tree.
type Share struct {
	ID   id.Share `json:"id"`
	Name string   `json:"name"`
	Root id.Inode `json:"root"`
	Options
}

// Loopback returns the client list that admits only the server's own machine.
func Loopback() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
}

// Defaults returns the options of a new share.
func Defaults() Options {
	return Options{Allow: Loopback(), Squash: SquashRoot, Class: Normal, Layout: Striped, AnonUID: Nobody, AnonGID: Nobody, Readers: []string{}, Writers: []string{}}
}

// Check reports the first setting that makes no sense.
func (o *Options) Check() error {
	switch {
	case !o.Enforceable():
		return fmt.Errorf("the share has options that this nasd cannot enforce, %q; install a newer nasd here", o.Unenforced)
	case !o.Squash.Known():
		return fmt.Errorf("squash is %q; use root, all or none", o.Squash)
	case !slices.Contains([]Class{High, Normal, Low}, o.Class):
		return fmt.Errorf("the class is %q; use high, normal or low", o.Class)
	case o.Layout != Striped && o.Layout != Together:
		return fmt.Errorf("the layout is %q; use striped or together", o.Layout)
	case o.Spread > maxSpread:
		return fmt.Errorf("spread is %d; give at most %d levels", o.Spread, maxSpread)
	case len(o.Readers)+len(o.Writers) > MaxClients:
		return fmt.Errorf("a share takes at most %d readers and writers; use groups", MaxClients)
	case len(o.Allow) > MaxClients:
		return fmt.Errorf("a share takes at most %d client entries; use wider networks", MaxClients)
	case slices.ContainsFunc(o.Allow, func(p netip.Prefix) bool { return !p.IsValid() }):
		return errors.New("the client list has an empty entry")
	}
	return nil
}

// Enforceable reports whether this release knows all of the share's restrictions. If not, it must not serve the share.
func (o *Options) Enforceable() bool { return len(o.Unenforced) == 0 }

// Admits reports whether an address is on the client list of a share that can be served.
func (o *Options) Admits(client netip.Addr) bool {
	client = client.Unmap().WithZone("")
	return o.Enforceable() && slices.ContainsFunc(o.Allow, func(p netip.Prefix) bool { return p.Contains(client) })
}

// Grants reports what an SMB user may do. A nil one is a guest.
func (o *Options) Grants(accounts *account.Table, u *account.User) (read, write bool) {
	if u == nil && !o.Guest {
		return false, false
	}
	write = len(o.Readers)+len(o.Writers) == 0 || accounts.Lists(o.Writers, u)
	return write || u == nil || accounts.Lists(o.Readers, u), write && !o.ReadOnly
}

// Names are kept to what NFS, SMB and a shell all take without quoting.
var validName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,78}[A-Za-z0-9_-])?$`)

// CheckName reports whether name can name a share.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%q cannot name a share; use up to 80 letters, digits, '_', '-' and '.', starting with a letter or digit and not ending in '.'", name)
	}
	return nil
}

// Key returns the form in which names are compared: they match in any case.
func Key(name string) string { return strings.ToLower(name) }

// ParseClient reads an entry of a client list: a network or a single address.
func ParseClient(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		return prefix, fmt.Errorf("%q is not a CIDR; write a network such as 192.168.1.0/24, or one address", text)
	}
	if addr := prefix.Addr(); addr.Is4In6() && prefix.Bits() >= 96 {
		prefix = netip.PrefixFrom(addr.Unmap(), prefix.Bits()-96)
	}
	return prefix.Masked(), nil
}

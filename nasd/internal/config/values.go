package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/tuning"
	"github.com/nasd-project/nasd/exports/billyfs"
)

// value adapts a parser to a flag.
type value struct {
	kind     string
	set      func(string) error
	get      func() string
	repeated bool
}

func (v *value) Type() string          { return v.kind }
func (v *value) Set(text string) error { return v.set(strings.TrimSpace(text)) }
func (v *value) String() string        { return v.get() }

func scalar[T any](into *T, kind string, parse func(string) (T, error), format func(T) string) *value {
	return &value{kind: kind, get: func() string { return format(*into) }, set: func(text string) error {
		parsed, err := parse(text)
		if err == nil {
			*into = parsed
		}
		return err
	}}
}

// list takes its items from repeated flags, or from one that separates them with commas or spaces.
func list[T any](into *[]T, kind string, parse func(string) (T, error)) *value {
	return &value{kind: kind, repeated: true, get: func() string { return "" }, set: func(text string) error {
		items := strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		if len(items) == 0 {
			return errors.New("it is empty")
		}
		for _, item := range items {
			parsed, err := parse(item)
			if err != nil {
				return err
			}
			*into = append(*into, parsed)
		}
		return nil
	}}
}

// Clients returns a flag that gathers a client list.
func Clients(into *[]netip.Prefix) pflag.Value { return list(into, "CIDR", share.ParseClient) }

func port(into *uint16) *value {
	return scalar(into, "PORT", func(text string) (uint16, error) {
		number, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			return 0, fmt.Errorf("%q is not a port; give a number from 0 to 65535", text)
		}
		return uint16(number), nil
	}, func(p uint16) string { return strconv.Itoa(int(p)) })
}

func size(into *int, least uint64) *value {
	const most = 1 << 44
	return scalar(into, "SIZE", func(text string) (int, error) {
		bytes, err := tuning.ParseSize(text, least, most)
		return int(bytes), err
	}, func(bytes int) string { return tuning.FormatSize(uint64(bytes)) })
}

// Choice is a flag that takes one of some words.
func Choice[T ~string](into *T, options ...T) pflag.Value {
	return scalar(into, "NAME", func(text string) (T, error) {
		if word := T(strings.ToLower(text)); slices.Contains(options, word) {
			return word, nil
		}
		return "", fmt.Errorf("%q is not one of %v", text, options)
	}, func(word T) string { return string(word) })
}

func text(s string) string { return s }

func parsePath(path string) (string, error) {
	if path == "" {
		return "", errors.New("it is empty")
	}
	// A path in the config file has not been through a shell, which would expand this.
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		home, err := os.UserHomeDir()
		return filepath.Join(home, rest), err
	}
	return filepath.Abs(path)
}

func parseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if err != nil {
		return addr, fmt.Errorf("%q is not an IP address; give one such as 192.168.1.10, with no port", text)
	}
	return addr.Unmap(), nil
}

func parseEndpoint(text string) (string, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Port() == "" || u.User != nil || u.Scheme != "http" && u.Scheme != "https" {
		return "", errors.New("an etcd URL is written like http://10.0.0.5:2379")
	}
	return text, nil
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

func parseLevel(text string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(text)) != nil {
		return level, fmt.Errorf("%q is not a log level; use debug, info, warn or error", text)
	}
	return level, nil
}

func formatLevel(level slog.Level) string { return strings.ToLower(level.String()) }

// blankIfZero keeps a default that means "work it out" out of the help.
func blankIfZero[T comparable](v T) string {
	if v == *new(T) {
		return ""
	}
	return fmt.Sprint(v)
}

func roles(into *topology.Roles) *value {
	return &value{
		kind:     "ROLES",
		repeated: true,
		get:      func() string { return "" },
		set:      func(text string) error { return into.UnmarshalText([]byte(text)) },
	}
}

func parseDomain(text string) (string, error) {
	if len(text) > 64 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("a failure domain is a name of up to 64 bytes, such as rack-1")
	}
	return text, nil
}

func parseWeight(text string) (topology.Weight, error) {
	weight, err := strconv.ParseUint(text, 10, 32)
	if err != nil || weight == 0 {
		return 0, fmt.Errorf("%q is not a weight; give a whole number above 0, such as the disk's size in GiB", text)
	}
	return topology.Weight(weight), nil
}

// parseSecret leaves the checking to its user, because the flag package quotes a value that is refused.
func parseSecret(text string) (string, error) {
	if text == "" {
		return "", errors.New("it is empty")
	}
	return text, nil
}

// Duration returns a flag that takes a length of time.
func Duration(into *time.Duration) pflag.Value {
	return scalar(into, "DURATION", tuning.ParseDuration, func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return tuning.FormatDuration(d)
	})
}

// Names returns a flag that gathers a list of users and groups. An empty value makes an empty list.
func Names(into *[]string) pflag.Value {
	names := list(into, "NAME", func(name string) (string, error) { return name, nil })
	return &value{kind: names.kind, get: names.get, set: func(text string) error {
		*into = append([]string{}, *into...)
		if text == "" {
			return nil
		}
		return names.set(text)
	}}
}

// Identity returns a flag that takes a user and a group by their numbers.
func Identity(into **billyfs.Identity) pflag.Value {
	return scalar(into, "UID[:GID]", func(text string) (*billyfs.Identity, error) {
		user, group, _ := strings.Cut(text, ":")
		uid, uidErr := strconv.ParseUint(user, 10, 32)
		gid, gidErr := strconv.ParseUint(cmp.Or(group, user), 10, 32)
		if uidErr != nil || gidErr != nil {
			return nil, fmt.Errorf("%q is not a user; write it like 1000 or 1000:100", text)
		}
		return &billyfs.Identity{UID: uint32(uid), GID: uint32(gid)}, nil
	}, func(*billyfs.Identity) string { return "" })
}

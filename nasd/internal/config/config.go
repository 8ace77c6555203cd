// Package config gathers a node's settings from flags, NASD_* variables and a
// YAML file, in that order of precedence. Each setting is declared once, as a
// flag; the other two sources set the flags.
package config

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane"
	"github.com/nasd-project/nasd/dataplane/evict"
	"github.com/nasd-project/nasd/exports/nfs"
	"github.com/nasd-project/nasd/exports/smb"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/dashboard"
)

const (
	envPrefix = "NASD_"
	fileFlag  = "config"
	dataFlag  = "data"
)

// Settings are a node's configuration and its sources.
type Settings struct {
	node.Config
	LogLevel slog.Level

	file  string
	flags *pflag.FlagSet
}

// New returns the default settings.
func New() *Settings {
	s := &Settings{flags: pflag.NewFlagSet("nasd", pflag.ContinueOnError), Config: node.Config{
		DataDir:       defaultDataDir(),
		Listen:        netip.AddrFrom4([4]byte{127, 0, 0, 1}),
		NFSPort:       nfs.StandardPort,
		PortmapPort:   nfs.StandardPortmapPort,
		SMBPort:       smb.StandardPort,
		ClusterPort:   mesh.StandardPort,
		WebPort:       dashboard.StandardPort,
		Discovery:     true,
		RepairAfter:   time.Minute,
		ScrubInterval: 7 * 24 * time.Hour,
		WriteBuffer:   128 << 20,
		ReadCache:     128 << 20,
		MetadataCache: 128 << 20,
		SmallCache:    32 << 20,
		DiskCache:     10 << 30,
		CachePolicy:   evict.WLFRU,
	}}
	f := s.flags
	f.Var(scalar(&s.file, "FILE", parsePath, text), fileFlag, "read settings from this YAML file")
	f.Var(scalar(&s.DataDir, "DIR", parsePath, text), dataFlag, "the node's data directory")
	f.Var(scalar(&s.Listen, "IP", parseAddress, netip.Addr.String), "listen", "the address that every socket binds to")
	f.Var(Clients(&s.Allow), "allow", "open the share \"data\" to these clients as well as loopback (repeatable)")
	f.Var(scalar(&s.Join, "TOKEN", parseSecret, text), "join", "on a first start, join the cluster that made this token")
	f.Var(roles(&s.Roles), "roles", "the node's jobs, fixed on its first start (default head,meta,store)")
	f.Var(scalar(&s.Advertise, "IP", parseAddress, blankIfZero), "advertise", "where other nodes reach this one, if --listen is a wildcard")
	f.Var(port(&s.ClusterPort), "cluster-port", "the port on which nodes reach each other")
	f.Var(scalar(&s.Domain, "NAME", parseDomain, text), "domain", "the node's failure domain, such as its rack")
	f.Var(scalar(&s.Weight, "N", parseWeight, blankIfZero), "weight", "the node's share of the objects (default its disk's size in GiB)")
	f.Var(Duration(&s.RepairAfter), "repair-after", "how long a node is down before its copies are made elsewhere")
	f.Var(Duration(&s.ScrubInterval), "scrub-interval", "how often every object is read back and verified")
	f.Var(list(&s.Etcd.URLs, "URL", parseEndpoint), "etcd", "use this etcd in place of the embedded one (repeatable)")
	f.Var(scalar(&s.Etcd.CA, "FILE", parsePath, text), "etcd-ca", "the authority of that etcd's certificate")
	f.Var(scalar(&s.Etcd.Cert, "FILE", parsePath, text), "etcd-cert", "this node's client certificate for that etcd")
	f.Var(scalar(&s.Etcd.Key, "FILE", parsePath, text), "etcd-key", "that certificate's key")
	f.Var(port(&s.NFSPort), "nfs-port", "the port of NFS and MOUNT; 0 picks a free one")
	f.Var(port(&s.PortmapPort), "portmap-port", "the port of the portmapper; 0 goes without")
	f.Var(port(&s.SMBPort), "smb-port", "the port of SMB; 0 picks a free one")
	f.Var(port(&s.WebPort), "web-port", "the port of the dashboard and the metrics; 0 picks a free one")
	f.Var(scalar(&s.WebCert, "FILE", parsePath, text), "web-cert", "the dashboard's certificate, in place of one that the node makes")
	f.Var(scalar(&s.WebKey, "FILE", parsePath, text), "web-key", "that certificate's key")
	f.Var(scalar(&s.Discovery, "BOOL", parseSwitch, strconv.FormatBool), "discovery",
		"announce the node and its shares by mDNS, on the interface of --listen")
	f.Lookup("discovery").NoOptDefVal = "true"
	f.Var(size(&s.WriteBuffer, vfs.MinWriteBuffer), "write-buffer", "memory for writes that are not yet committed")
	f.Var(size(&s.ReadCache, 0), "read-cache", "memory for data that has been read, or read ahead")
	f.Var(Choice(&s.CachePolicy, evict.Kinds()...), "cache-policy", "what that cache evicts by: wlfru, lat or lru")
	f.Var(scalar(&s.CacheDir, "DIR", parsePath, text), "cache-dir", "a directory on a fast disk for a second cache")
	f.Var(size(&s.DiskCache, dataplane.MinDiskCache), "cache-dir-size", "the size of that cache")
	f.Var(size(&s.SmallCache, 0), "small-cache", "memory for the small files that come with their metadata")
	f.Var(size(&s.MetadataCache, 8<<20), "metadata-cache", "memory for the metadata database")
	f.Var(scalar(&s.LogLevel, "LEVEL", parseLevel, formatLevel), "log-level", "debug, info, warn or error")
	return s
}

func defaultDataDir() string {
	home, err := os.UserHomeDir()
	switch base := os.Getenv("XDG_DATA_HOME"); {
	case os.Geteuid() == 0:
	case filepath.IsAbs(base):
		return filepath.Join(base, "nasd")
	case err == nil:
		return filepath.Join(home, ".local", "share", "nasd")
	}
	return "/var/lib/nasd"
}

// File returns the path of the config file, which is empty if there is none.
func (s *Settings) File() string { return s.file }

// AddLocationFlags adds the flags by which every command finds its node.
func (s *Settings) AddLocationFlags(to *pflag.FlagSet) {
	to.AddFlag(s.flags.Lookup(dataFlag))
	to.AddFlag(s.flags.Lookup(fileFlag))
}

// AddFlags adds all the flags.
func (s *Settings) AddFlags(to *pflag.FlagSet) { to.AddFlagSet(s.flags) }

// Resolve fills in what the flags left out, from the environment and then the file.
func (s *Settings) Resolve(getenv func(string) string) (err error) {
	s.flags.VisitAll(func(f *pflag.Flag) {
		name := envPrefix + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := getenv(name); value != "" && !f.Changed && err == nil {
			f.Changed = true // so that the file leaves it alone
			err = f.Value.Set(value)
			if err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
		}
	})
	if err != nil || s.file == "" {
		return err
	}
	return s.loadFile()
}

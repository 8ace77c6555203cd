// Package tuning is the settings that hold for a whole cluster, and can be
// changed while it runs. Its values never change once published, so it needs no locks.
package tuning

import "time"

// Settings are all of them.
type Settings struct {
	Balancer    Balancer
	SMBSigning  bool
	Reads       Reads
	Replication Replication
	Scheduler   Scheduler
	Rewrite     Rewrite
	// DigestInterval is the least time between two comparisons of a rank's replicas.
	DigestInterval time.Duration
}

// Balancer is how subtrees are moved between ranks. The knobs say what each field means.
type Balancer struct {
	On                  bool
	Interval, Rest      time.Duration
	Rise, Fall          float64
	Overload, PeakDecay float64
	Ratio, Idle         float64
	Patience            int
	MaxInodes, InodeGap int
}

// Defaults returns the settings of a new cluster.
func Defaults() Settings {
	return Settings{
		SMBSigning:     true,
		DigestInterval: time.Minute,
		Reads:          Reads{Hedge: true, HedgeAfter: 2 * time.Millisecond, SmallLimit: 64 << 10, SmallThreshold: 20, Neighbours: 32},
		Replication:    Replication{Copies: 3, Least: 2, Most: 3, Interval: 2 * time.Second, ReadThreshold: 20, WriteThreshold: 20},
		Scheduler: Scheduler{
			Mode: ByReward, Depth: 16, Deadline: 100 * time.Millisecond, Floor: 0.1, Rate: 32 << 20,
			High: 10, Normal: 5, Low: 1, LastCopy: 20, Repair: 2, Rebalance: 0.5, Compaction: 0.5, Scrub: 0.1,
		},
		Rewrite: Rewrite{On: true, Delay: 30 * time.Second},
		Balancer: Balancer{
			On: true, Interval: 2 * time.Second, Rest: time.Minute, Rise: 0.1, Fall: 0.5, Overload: 0.75, PeakDecay: 0.9,
			Ratio: 1.5, Idle: 50, Patience: 5, MaxInodes: 50_000, InodeGap: 500_000,
		},
	}
}

func (s *Settings) knobs() []knob {
	b := &s.Balancer
	return append([]knob{
		toggle("balancer", &b.On, "whether ranks move subtrees by themselves"),
		duration("balancer-interval", &b.Interval, 100*time.Millisecond, time.Hour, "the length of a round"),
		number("balancer-rise", &b.Rise, 0.01, 1, "the weight of a round whose load is higher"),
		number("balancer-fall", &b.Fall, 0.01, 1, "the weight of a round whose load is lower"),
		number("balancer-overload", &b.Overload, 0, 0.99, "the share of its peak load above which a rank may shed"),
		number("balancer-peak-decay", &b.PeakDecay, 0, 1, "what is left of the peak after a round"),
		number("balancer-ratio", &b.Ratio, 1.05, 1000, "how many times busier than its target a rank must be"),
		number("balancer-idle", &b.Idle, 1, 1e9, "the requests a second below which a rank sheds nothing"),
		number("balancer-patience", &b.Patience, 1, 10_000, "the rounds for which an overload must last"),
		duration("balancer-rest", &b.Rest, time.Second, 365*24*time.Hour, "how long a subtree stays where it was moved"),
		number("balancer-max-inodes", &b.MaxInodes, 2, 1<<17, "the size limit of one move"),
		number("balancer-inode-gap", &b.InodeGap, 2, 1<<40, "the difference in inodes at which idle subtrees move"),
		duration("digest-interval", &s.DigestInterval, 100*time.Millisecond, 365*24*time.Hour, "the least time between two comparisons of a rank's replicas"),
		toggle("smb-require-signing", &s.SMBSigning, "whether new SMB sessions must sign, even if their clients would not"),
	}, s.dataKnobs()...)
}

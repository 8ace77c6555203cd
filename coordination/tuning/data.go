package tuning

import (
	"fmt"
	"time"
)

// Reads is how heads fetch data. The knobs say what each field of these types means.
type Reads struct {
	Hedge                  bool
	HedgeAfter             time.Duration
	SmallLimit, Neighbours int
	SmallThreshold         float64
}

// Replication is how many copies there are, and how many a write waits for.
type Replication struct {
	Copies, Least, Most           int
	Interval                      time.Duration
	ReadThreshold, WriteThreshold float64
}

func (r Replication) check() error {
	if r.Least > r.Most {
		return fmt.Errorf("sync-copies-min is %d, which is more than the %d of sync-copies-max", r.Least, r.Most)
	}
	return nil
}

// Mode is how an object server orders its work.
type Mode uint8

// The modes. The last two serve clients in the order that they come.
const (
	ByReward Mode = iota
	BackgroundFirst
	FixedRate
)

// Scheduler is how an object server shares its disk.
type Scheduler struct {
	Mode        Mode
	Depth, Rate int
	Deadline    time.Duration
	Floor       float64
	// The rewards of a client's request, and of a MiB of each task.
	High, Normal, Low                              float64
	LastCopy, Repair, Rebalance, Compaction, Scrub float64
}

// Rewrite is how files that random writes have cut up are joined again.
type Rewrite struct {
	On    bool
	Delay time.Duration
}

func (s *Settings) dataKnobs() []knob {
	// A single copy has to be asked for by a name that says what it means.
	counts := map[string]int{"1-at-risk": 1, "2": 2, "3": 3}
	modes := map[string]Mode{"reward": ByReward, "background-first": BackgroundFirst, "fixed-rate": FixedRate}
	reward := func(name string, v *float64, of string) knob {
		return number("reward-"+name, v, 0.001, 1e6, "the reward of "+of)
	}
	r, c, q := &s.Reads, &s.Replication, &s.Scheduler
	return []knob{
		toggle("hedge", &r.Hedge, "whether a slow read is also sent to another copy"),
		duration("hedge-after", &r.HedgeAfter, 100*time.Microsecond, time.Minute, "the least time after which a read counts as slow"),
		size("small-limit", &r.SmallLimit, 0, 128<<10, "the largest file that comes with its metadata or its neighbours"),
		number("small-threshold", &r.SmallThreshold, 0, 1e9, "the reads times microseconds per KiB at which an idle metadata server keeps one"),
		number("small-neighbours", &r.Neighbours, 0, 64, "how many small files of a directory are read ahead"),
		choice("copies", &c.Copies, counts, "how many copies each object has; lowering it deletes the others"),
		choice("sync-copies-min", &c.Least, counts, "the fewest copies that a write waits for"),
		choice("sync-copies-max", &c.Most, counts, "the most; the same as the fewest fixes the count"),
		duration("sync-interval", &c.Interval, 100*time.Millisecond, time.Hour, "how often the count is chosen"),
		number("sync-read-threshold", &c.ReadThreshold, 0, 1e9, "the cluster's object reads a second that count as many"),
		number("sync-write-threshold", &c.WriteThreshold, 0, 1e9, "its object writes a second that count as many"),
		choice("scheduler", &q.Mode, modes, "how an object server orders its work"),
		number("scheduler-depth", &q.Depth, 1, 4096, "the reads, or MiB, that it gives its disk at once"),
		duration("scheduler-deadline", &q.Deadline, time.Millisecond, time.Minute, "the time after which a request has lost its reward"),
		number("scheduler-floor", &q.Floor, 0.01, 1, "the share of the disk that goes to overdue classes and tasks in turn"),
		size("scheduler-rate", &q.Rate, 64<<10, 1<<40, "the background work in a second under fixed-rate"),
		reward("high", &q.High, "a request of a high-class share"),
		reward("normal", &q.Normal, "a request of a normal share"),
		reward("low", &q.Low, "a request of a low-class share"),
		reward("last-copy", &q.LastCopy, "repairing a MiB that may have one copy left"),
		reward("repair", &q.Repair, "repairing any other MiB"),
		reward("rebalance", &q.Rebalance, "moving a MiB"),
		reward("compaction", &q.Compaction, "compacting or rewriting a MiB"),
		reward("scrub", &q.Scrub, "verifying a MiB"),
		toggle("rewrite", &s.Rewrite.On, "whether files that are cut up are rewritten"),
		duration("rewrite-delay", &s.Rewrite.Delay, 100*time.Millisecond, 24*time.Hour, "how long such a file must first be left alone"),
	}
}

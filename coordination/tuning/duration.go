package tuning

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day         = 24 * time.Hour
	maxDuration = 100 * 365 * day
)

var (
	durationTerm  = regexp.MustCompile(`^\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)`)
	durationUnits = map[string]time.Duration{
		"ms": time.Millisecond,
		"s":  time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": day, "day": day, "days": day,
		"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
	}
)

// ParseDuration reads a length of time as people write it, such as 90s, 1h30m or 7d.
func ParseDuration(text string) (total time.Duration, _ error) {
	outOfRange := fmt.Errorf("%q is out of range; give between 1ms and 100 years", text)
	rest := strings.ToLower(text)
	for rest != "" || total == 0 {
		term := durationTerm.FindStringSubmatch(rest)
		if term == nil || durationUnits[term[2]] == 0 {
			return 0, fmt.Errorf("%q is not a length of time; write it like 90s, 12h or 7d", text)
		}
		count, _ := strconv.ParseFloat(term[1], 64) // Too many digits give infinity.
		// Each term is rounded by itself, as a sum in floating point would lose the last digits.
		nanoseconds := math.Round(count * float64(durationUnits[term[2]]))
		if nanoseconds > float64(maxDuration-total) {
			return 0, outOfRange
		}
		total += time.Duration(nanoseconds)
		rest = rest[len(term[0]):]
	}
	if total < time.Millisecond {
		return 0, outOfRange
	}
	return total, nil
}

// FormatDuration writes what ParseDuration reads.
func FormatDuration(d time.Duration) string {
	for _, unit := range []string{"d", "h", "m"} {
		if d%durationUnits[unit] == 0 {
			return fmt.Sprint(int64(d/durationUnits[unit]), unit)
		}
	}
	return d.String()
}

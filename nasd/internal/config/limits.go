package config

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/nasd-project/nasd/coordination/share"
	"github.com/nasd-project/nasd/coordination/tuning"
)

// optional returns a flag that "off" and its likes set to zero.
func optional[T comparable](into *T, kind string, parse func(string) (T, error)) pflag.Value {
	return scalar(into, kind, func(text string) (none T, _ error) {
		if slices.Contains([]string{"0", "off", "none", "unlimited"}, strings.ToLower(text)) {
			return none, nil
		}
		return parse(text)
	}, blankIfZero)
}

// Quota returns a flag that takes a size, or off.
func Quota(into *uint64) pflag.Value {
	return optional(into, "SIZE", func(text string) (uint64, error) { return tuning.ParseSize(text, 1, 1<<62) })
}

// Count returns a flag that takes a number such as 5000 or 1.5M, or off.
func Count(into *uint64) pflag.Value {
	return optional(into, "N", func(text string) (uint64, error) {
		number := strings.ToLower(text)
		scale := 1.0
		if last := len(number) - 1; last > 0 && strings.ContainsAny(number[last:], "kmg") {
			scale = map[byte]float64{'k': 1e3, 'm': 1e6, 'g': 1e9}[number[last]]
			number = strings.TrimSpace(number[:last])
		}
		count, err := strconv.ParseFloat(number, 64)
		count *= scale
		if err != nil || !(count >= 1 && count <= 1<<53) || math.Abs(count-math.Round(count)) > 1e-3 {
			return 0, fmt.Errorf("%q is not a count; write it like 5000 or 1.5M", text)
		}
		return uint64(math.Round(count)), nil
	})
}

// Retention returns a flag that takes a length of time, or off.
func Retention(into *share.Seconds) pflag.Value {
	return optional(into, "DURATION", func(text string) (share.Seconds, error) {
		d, err := tuning.ParseDuration(text)
		return share.Seconds((d + time.Second - 1) / time.Second), err
	})
}

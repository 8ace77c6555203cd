package tuning

import (
	"maps"
	"strings"
	"testing"
	"time"
)

func TestDurationsAreTakenAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "7d": 7 * day, "1.5 Hours": 90 * time.Minute, "1h 30m": 90 * time.Minute, "2w": 14 * day,
		"1.001s": 1001 * time.Millisecond, "800000h0m0.001s": 800000*time.Hour + time.Millisecond, "36000d 501d": 0,
		"": 0, "7": 0, "0s": 0, "-1h": 0, "1y": 0, "1,5h": 0, "9999999999999999999999d": 0,
	} {
		if got, err := ParseDuration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestABadSettingIsRefusedByName(t *testing.T) {
	for _, bad := range []string{"balancer=maybe", "balancer-ratio=1", "balancer-ratio=NaN", "balancer-patience=1.5", "balancer-rest=1ms", "balancr=on"} {
		name, value, _ := strings.Cut(bad, "=")
		if _, err := (Changes{}).With(Changes{name: value}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}

func TestEveryDefaultCanBeSetAndAnEmptyValueRestoresIt(t *testing.T) {
	for _, s := range Defaults().List() {
		changes, err := Changes{}.With(Changes{strings.ToUpper(s.Name): " " + s.Default})
		if err != nil || changes[s.Name] != s.Default {
			t.Errorf("%s: got %v, %v", s.Name, changes, err)
		}
		changes, err = changes.With(Changes{s.Name: ""})
		if err != nil || len(changes) > 0 {
			t.Errorf("%s: got %v, %v", s.Name, changes, err)
		}
	}
}

func FuzzSetting(f *testing.F) {
	for _, s := range Defaults().List() {
		f.Add(s.Name, s.Default)
	}
	f.Fuzz(func(t *testing.T, name, value string) {
		stored, err := Changes{}.With(Changes{name: value})
		if again, againErr := (Changes{}).With(stored); err == nil && (againErr != nil || !maps.Equal(again, stored)) {
			t.Errorf("%v was read back as %v, %v", stored, again, againErr)
		}
	})
}

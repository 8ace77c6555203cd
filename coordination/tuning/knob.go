package tuning

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nasd-project/nasd/coordination/wire"
)

// Changes are the settings that differ from the defaults, by name, as text.
type Changes map[string]string

// Setting is a line of `nasd tune --json`.
type Setting struct {
	Name    string `json:"name"`
	Value   string `json:"value"`
	Default string `json:"default"`
	Meaning string `json:"meaning"`
}

type knob struct {
	name, meaning string
	get           func() string
	set           func(string) error
}

func toggle(name string, v *bool, meaning string) knob {
	words := map[string]bool{"on": true, "true": true, "yes": true, "off": false, "false": false, "no": false}
	return knob{name, meaning, func() string { return map[bool]string{true: "on", false: "off"}[*v] }, func(text string) error {
		on, known := words[strings.ToLower(text)]
		if !known {
			return fmt.Errorf("%q is neither on nor off", text)
		}
		*v = on
		return nil
	}}
}

func number[T int | float64](name string, v *T, least, most T, meaning string) knob {
	format := func(n T) string { return strconv.FormatFloat(float64(n), 'f', -1, 64) }
	return knob{name, meaning, func() string { return format(*v) }, func(text string) error {
		n, err := strconv.ParseFloat(text, 64)
		if err != nil || !(n >= float64(least) && n <= float64(most)) {
			return fmt.Errorf("%q is not a number from %s to %s", text, format(least), format(most))
		}
		if float64(T(n)) != n {
			return fmt.Errorf("%q is not a whole number", text)
		}
		*v = T(n)
		return nil
	}}
}

func duration(name string, v *time.Duration, least, most time.Duration, meaning string) knob {
	return knob{name, meaning, func() string { return FormatDuration(*v) }, func(text string) error {
		d, err := ParseDuration(text)
		if err == nil && (d < least || d > most) {
			err = fmt.Errorf("%q is not from %s to %s", text, FormatDuration(least), FormatDuration(most))
		}
		if err == nil {
			*v = d
		}
		return err
	}}
}

func size(name string, v *int, least, most uint64, meaning string) knob {
	return knob{name, meaning, func() string { return FormatSize(uint64(*v)) }, func(text string) error {
		bytes, err := ParseSize(text, least, most)
		if err == nil {
			*v = int(bytes)
		}
		return err
	}}
}

func choice[T comparable](name string, v *T, options map[string]T, meaning string) knob {
	words := slices.Sorted(maps.Keys(options))
	get := func() string { return words[slices.IndexFunc(words, func(w string) bool { return options[w] == *v })] }
	return knob{name, meaning, get, func(text string) error {
		option, known := options[strings.ToLower(text)]
		if !known {
			return fmt.Errorf("%q is not one of %s", text, strings.Join(words, ", "))
		}
		*v = option
		return nil
	}}
}

// Apply makes stored changes. It passes over what only a later release knows.
func (s *Settings) Apply(changes Changes) {
	for _, k := range s.knobs() {
		if text, changed := changes[k.name]; changed {
			_ = k.set(text)
		}
	}
}

// With returns c and some more changes, if those are sound. An empty value restores the default.
func (c Changes) With(more Changes) (Changes, error) {
	all, s := Changes{}, Defaults()
	maps.Copy(all, c)
	knobs := s.knobs()
	for name, text := range more {
		name = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "_", "-")
		text = strings.TrimSpace(text)
		i := slices.IndexFunc(knobs, func(k knob) bool { return k.name == name })
		switch {
		case i < 0:
			return nil, fmt.Errorf("there is no setting %q; `nasd tune` lists them", name)
		case text == "":
			delete(all, name)
			continue
		}
		if err := knobs[i].set(text); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		all[name] = knobs[i].get()
	}
	s.Apply(all)
	return all, s.Replication.check()
}

// formats has the settings that came after format 1. A program of an older format could neither honour nor remove one.
var formats = map[string]wire.Format{"digest-interval": wire.Format2}

// FormatOf returns the format that a cluster needs for a setting to be changed.
func FormatOf(name string) wire.Format { return max(formats[name], wire.Format1) }

// List describes every setting.
func (s Settings) List() (all []Setting) {
	defaults := Defaults()
	for i, k := range defaults.knobs() {
		all = append(all, Setting{k.name, s.knobs()[i].get(), k.get(), k.meaning})
	}
	return all
}
